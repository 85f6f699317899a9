/*
 * Takes the census from /proc alone. Going through every descriptor of the machine is costly, so
 * it remembers which ones matter, reads those each time, and searches for new ones with care.
 */
#pragma once

#include "daemon/scanner/sources/census.h"

/* Which processes are searched for new descriptors. */
enum walk_depth {
    WALK_SOME,    /* of those that have run: the holders, the new ones, and the others in turn */
    WALK_CHANGED, /* all that have run since they were last searched */
    WALK_ALL,
};

struct walk {
    struct map processes; /* by pid */
};

void walk_clear(struct walk *walk);

/* Call it after census_begin(). */
void walk_run(struct walk *walk, struct census *census, enum walk_depth depth);
