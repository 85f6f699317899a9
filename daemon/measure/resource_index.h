/*
 * An inventory's living resources. Each entry stands for a record of the ledger's, and has only
 * what that lacks. Several records with one handle are the parts of one object: its planes, its
 * runs of sparse pages, or a video session's binds.
 */
#pragma once

#include "daemon/ledger/api/ledger.h"
#include "daemon/measure/labels.h"

/* There are millions of these: keep them small. */
struct inventory_resource {
    struct hash_node node;
    const struct record *record;
    struct inventory_block *block;
    struct site *site;
    uint64_t share; /* its size; once it is evicted, the bytes of its block that it had */
    uint64_t number : 48;
    bool is_named : 1; /* the client may see its name */
    bool spans : 1;
    bool is_evicted : 1;
    bool was_passed_over : 1; /* for a pool, when it was evicted */
    bool is_closed : 1;       /* it has ended as an item, though its record lives */
    bool by_record : 1;       /* it is indexed so, and not by its handle */
    uint8_t slot;
};

/* Kept only for an object that has had several parts, or has lost its name. */
struct resource_object {
    struct hash_node node;
    const struct device *device;
    uint64_t handle;
    uint32_t type;
    uint32_t parts;          /* that live */
    uint64_t number;         /* of its first part */
    struct label *lost_name; /* or NULL */
};

struct resource_index {
    struct pool pool;
    struct hash resources, objects;
    struct labels *labels; /* all is charged to their limit */
};

void resource_index_init(struct resource_index *index, struct labels *labels);

/* Leaves the labels that it refers to for labels_clear(). */
void resource_index_clear(struct resource_index *index);

/* An entry that is zero but for these; or NULL past the limit. */
struct inventory_resource *resource_index_add(struct resource_index *index,
                                              const struct record *record, uint64_t number);
void resource_index_remove(struct resource_index *index, struct inventory_resource *counted);

struct inventory_resource *resource_index_find(const struct resource_index *index,
                                               const struct record *resource);

/* Of the object with that record's handle. Most have none. */
struct resource_object *resource_index_find_object(const struct resource_index *index,
                                                   const struct record *record);

/* For the end of a record of the kind RECORD_NAME. False past the limit. */
bool resource_index_keep_name(struct resource_index *index, const struct record *name);

/* Its latest, even if that was taken away again. NULL if it has none that the client may see. */
const char *resource_index_name(const struct resource_index *index,
                                const struct inventory_resource *counted);
