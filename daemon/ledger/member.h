/*
 * Shareable memory. Each reference to it is a member. Members that have a key in common (an id or
 * a file), directly or through others, are a family. A family is usually one object; match.c
 * decides, and after a change the whole family is matched and charged anew.
 */
#pragma once

#include "daemon/ledger/charge.h"

#define MEMBER_ALIVE UINT64_MAX

enum key_kind {
    KEY_FILE,
    KEY_ID,
    KEY_DEVICE_ID
};
enum match {
    MATCH_NONE,
    MATCH_ID,
    MATCH_FILE
};

struct key {
    struct hash_node node;
    uint64_t space, value;
    struct family *family;
    struct claim *latest; /* while matching */
    uint32_t claims;
    uint8_t kind;
};

/* A member's use of a key. */
struct claim {
    struct key *key;
    struct member *member;
    struct claim *earlier; /* of the same key, while matching */
};

struct member {
    struct family *family;
    struct record *record; /* NULL: a ghost, which is a reference that has ended */
    struct list ghost_link;
    struct claim *claims;
    uint32_t claim_count;
    uint32_t pid, uid;
    uint64_t born, died;
    uint64_t death_number; /* within its family */
    uint64_t size;
    struct gpu *gpu;
    int8_t heap;
    bool imported;
    bool expired; /* a ghost that is to go */

    /* What matching found. */
    uint64_t object;     /* the same for all the members of one object, and for no other */
    uint64_t own_object; /* likewise, going by what its own user said alone */
    uint64_t origin;     /* when its object was born: unlike those two, it lasts */
    uint32_t index;      /* in the family */
    uint8_t matched_by;
    bool counts_in_rss; /* false: another reference of its process stands for it */
    struct charge charge;

    /* While matching: a forest of disjoint sets, each described at its root. */
    struct member *parent;
    struct {
        struct member *allocator;
        uint64_t died;
        bool has_files;
        uint8_t matched_by;
    } set;
};

struct family {
    struct list link, unsettled_link;
    /* Once settled: object by object, the living first, by pid. */
    struct member **members;
    uint32_t count, capacity, living;
    uint64_t deaths;
};
