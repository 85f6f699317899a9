/* The daemon and the layer that came with this vkmemctl, whether installed or in a build tree. */
#pragma once

#include <limits.h>

#define PREFIX_MANIFEST "vulkan/implicit_layer.d/VkLayer_vkmem.json" /* under `share` */

struct prefix {
    char daemon[PATH_MAX];
    char share[PATH_MAX];
};

/* Returns 0, or a negative errno value if /proc does not say where we are. Checks neither path. */
int prefix_find(struct prefix *prefix);

/* Returns 0 if the layer's manifest is there, or a negative errno value. */
int prefix_check_layer(const struct prefix *prefix);
