/* Matches the groups of resources, or of blocks, that two reports had at their peaks. */
#pragma once

#include "client/ctl/report/document.h"

enum side {
    OLD,
    NEW,
    SIDES
};

struct change {
    const char *name;  /* "": none */
    const char *kind;  /* as in JSON; "" for blocks */
    const char *image; /* this or the next, if it is what those without a name are known by */
    int64_t each;      /* or -1 */
    const json_t *document, *site; /* the latter may be NULL */
    int64_t count[SIDES], size[SIDES];
};

/* Those that differ, the largest difference first. They borrow from the documents and the arena. */
struct changes {
    bool known; /* false: one of the reports has no such list */
    struct change *all;
    size_t count;
};

/* If the arena fails, they are incomplete. */
struct changes changes_of_resources(const json_t *const documents[SIDES], struct arena *arena);
struct changes changes_of_blocks(const json_t *const documents[SIDES], struct arena *arena);

static inline int64_t change_size(const struct change *change)
{
    return change->size[NEW] - change->size[OLD];
}
