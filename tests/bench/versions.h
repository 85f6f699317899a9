/* The versions of vkmem that a benchmark puts side by side. */
#pragma once

#include "tests/support/harness.h"

enum version {
    VERSION_THIS,
    VERSION_1_1,
    VERSION_1_0,
    VERSION_COUNT,
};

const char *version_name(enum version version);

/*
 * A file of its build, such as "bin/vkmemd". tools/bench builds the releases in the folder that
 * VKMEM_RELEASES names. Without that variable, this build stands in for them, and is named so.
 */
const char *version_path(enum version version, const char *file);

/* Starts its daemon, on a new history. Programs that start from now on get its layer. */
struct process *version_start_daemon(enum version version);

/* The variable that gives one program its layer. */
const char *version_layer(enum version version);
