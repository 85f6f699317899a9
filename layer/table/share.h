/*
 * What identifies exportable and imported memory. The daemon matches it across processes; the
 * layer matches it within this one, so that its peak counts an object once however often it is
 * imported.
 */
#pragma once

#include "layer/table/record.h"

enum {
    SHARE_FILES_MAX = 16
};

struct file_identity {
    uint64_t device, inode; /* inode 0: none */
};

struct share_key {
    struct hash_node node;
    struct share_key *next; /* of the share's files */
    struct share *share;
    uint64_t space, value; /* id space and id, or device and inode */
};

struct share {
    struct record *record;
    struct list siblings; /* a ring of this process's references to the same object */
    uint64_t born;
    struct share_key id; /* valid while the record is RECORD_BY_KEY */
    struct share_key *files;
    uint32_t file_count;
};

void share_init(void);

/* What a descriptor refers to, if that identifies anything. Needs no lock. */
struct file_identity share_identify(int fd);

/* See table_share(). False if memory ran out, or the record has too many files. */
bool share_attach(struct record *record, struct file_identity file);

/* Each returns by how much the process's rss changes. */
uint64_t share_enter(struct record *record);
uint64_t share_leave(struct record *record);

/* Whether another reference to the same object has been marked as leaked. */
bool share_has_leaked(const struct share *share);

void share_free(struct share *share);
