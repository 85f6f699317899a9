/* The processes that descend from this one, as /proc shows them. We must be their subreaper. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct listed_process {
    uint32_t pid; /* in /proc's namespace */
    bool descends;
    uint64_t inode; /* of its folder, which tells a pid's next owner apart */
};

/* Every process, by pid, so that a stranger is looked at only once. */
struct descendants {
    uint32_t self, except;
    struct listed_process *all;
    size_t count;
};

/* We must have no child but `except`, which never counts. Returns 0 or a negative errno value. */
int descendants_init(struct descendants *descendants, uint32_t except);
void descendants_clear(struct descendants *descendants);

/*
 * Looks again, and returns how many descend from us, or a negative errno value. If it returns 0,
 * there were none when it began: a child stays in /proc until we reap it.
 */
int descendants_update(struct descendants *descendants);
