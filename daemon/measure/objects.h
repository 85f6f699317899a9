/* A measurement's largest objects and leaks. Each is listed when it ends, with its last name. */
#pragma once

#include "daemon/measure/inventory.h"

enum {
    MEASUREMENT_LEAKS_MAX = 100,
    MEASUREMENT_LARGEST_MAX = 10,
};

struct listed_object {
    Wire__Object row; /* without its texts */
    uint64_t origin;  /* of shareable memory; else 0 */
    char name[TEXT_SIZE], program[TEXT_SIZE];
    struct inventory_block *block; /* of a leak, for its contents; or NULL */
};

/* Largest first. Set `capacity` and `viewer`, and zero the rest. */
struct object_list {
    size_t count, capacity;
    uint32_t viewer; /* the uid that the programs' labels are for */
    struct listed_object all[MEASUREMENT_LEAKS_MAX];
};

/*
 * `block` may be NULL. Returns false if the object is there already, by another reference. The list
 * is never cleared: inventory_clear() frees the blocks that it still refers to.
 */
bool object_list_offer(struct object_list *list, const struct record *record,
                       struct inventory_block *block, struct inventory *inventory);

/* Each returns how many. */
size_t object_list_report(const struct object_list *list, Wire__Object ***out, struct arena *arena);
size_t object_list_report_contents(const struct object_list *list, Wire__LeakContents ***out,
                                   struct arena *arena);
