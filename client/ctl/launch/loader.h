/* Has the Vulkan loader put our layer into the programs that we start. */
#pragma once

#include "client/ctl/launch/prefix.h"

#include <stdbool.h>

#define LOADER_LAYER_NAME "VK_LAYER_VKMEM_accounting"
#define LOADER_LAYER_LIBRARY "libVkLayer_vkmem.so"

/*
 * Changes our environment so that the loader finds the prefix's layer, and uses it whatever its
 * variables say of other layers. Returns 0 or a negative errno value.
 */
int loader_enable_layer(const struct prefix *prefix);

/* Whether the layer is loaded in this process. */
bool loader_has_layer(void);

enum loader_trial {
    LOADER_USES_LAYER,
    LOADER_OMITS_LAYER, /* as its settings file or an override layer can make it */
    LOADER_HAS_NO_VULKAN,
    LOADER_TRIAL_FAILED,
};

/* Creates an instance in a child process. SIGCHLD must not be ignored. */
enum loader_trial loader_try(void);
