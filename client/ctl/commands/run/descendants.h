/* The processes that descend from this one, as /proc shows them. We must be their subreaper. */
#pragma once

#include "common/map.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Its key is its pid, in /proc's namespace. */
struct listed_process {
    struct map_entry entry;
    uint64_t inode;   /* of its folder, which tells a pid's next owner apart */
    uint64_t listing; /* the last that had it */
};

enum {
    DESCENDANTS_EXCLUDED_MAX = 3
};

struct descendants {
    uint32_t self;
    uint32_t excluded[DESCENDANTS_EXCLUDED_MAX];
    size_t excluded_count;
    struct map all;       /* each begins with a struct listed_process */
    size_t size;          /* of one of those */
    struct map strangers; /* so that each is looked at only once */
    uint64_t listings;
    uint32_t last_pid; /* that the kernel had given out before the latest listing; 0: unknown */
};

/*
 * The processes that there are now never count. Each descendant gets `size` zeroed bytes.
 * Returns 0 or a negative errno value.
 */
int descendants_init(struct descendants *descendants, size_t size);
void descendants_clear(struct descendants *descendants);

/* A child that is not the command's never counts, nor do its own. Takes a pid of 0 or less. */
void descendants_exclude(struct descendants *descendants, pid_t child);

/*
 * Looks again, and returns how many descend from us, or a negative errno value. If it returns 0,
 * there were none when it began: a child stays in /proc until we reap it.
 */
int descendants_update(struct descendants *descendants);

/* False if no process has been born since the last update. It costs far less than one. */
bool descendants_may_be_more(const struct descendants *descendants);
