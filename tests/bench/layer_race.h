/* The time of Vulkan calls under the layer, under others, and under none. */
#pragma once

#include <stddef.h>

#define NO_LAYER "XDG_DATA_DIRS=/usr/share", "VKMEM_DISABLE=1"

enum {
    RACE_ROUNDS_MAX = 121
};

/* Each needs a daemon, prints its table, and fails the test if a total is wrong. */
void race_on(const char *driver, size_t rounds);
void race_two_threads(const char *driver, size_t rounds);
