/* Two programs that share memory, for the tests of what vkmemctl shows. */
#pragma once

#include "tests/support/harness.h"

static struct process *game, *viewer;

/* The game holds 1 MiB of its own, and 6 MiB that the viewer holds too. */
static inline void start_scene(void)
{
    driver_use("test");
    daemon_start();
    game = actor_start_as("game");
    viewer = actor_start_as("viewer");
    actor_do(game, "allocate pool 1M");
    actor_do(game, "allocate frame 6M exportable");
    actor_do(game, "name frame Back buffer");
    actor_share(game, "frame", viewer);
    expect("top", "[.processes[].pss] == [4 * MiB, 3 * MiB]");
}
