/* The versions of vkmem that a benchmark puts side by side. */
#pragma once

#include "tests/support/harness.h"

/* Put before a program, these variables leave it with no layer at all. */
#define NO_LAYER_FOLDERS "XDG_DATA_DIRS=/usr/share"
#define NO_LAYER NO_LAYER_FOLDERS, "VKMEM_DISABLE=1"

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

/* Points VKMEM_SOCKET at its daemon, so that those of all versions can run at once. */
void version_use_socket(enum version version);

/* Starts its daemon, on a new history. Programs that start from now on get it, and its layer. */
struct process *version_start_daemon(enum version version);

/* The variable that gives one program its layer. */
const char *version_layer(enum version version);
