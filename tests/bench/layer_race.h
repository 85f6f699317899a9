/* The time of Vulkan calls under the layer, under others, and under none. */
#pragma once

#include <stdbool.h>

/*
 * Each needs a daemon, prints its table, and fails the test if a total is wrong. A race that is
 * `thorough` is longer, and has the released versions' layers too.
 */
void race_on(const char *driver, bool thorough);
void race_two_threads(const char *driver);
