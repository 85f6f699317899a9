/* The daemon, the scanner and the layer that came with this vkmemctl, whether installed or in a
 * build tree. */
#pragma once

#include <limits.h>

#define PREFIX_LAYERS "vulkan/implicit_layer.d" /* this and the next: under `share` */
#define PREFIX_MANIFEST PREFIX_LAYERS "/VkLayer_vkmem.json"

struct prefix {
    char daemon[PATH_MAX];
    char scanner[PATH_MAX];
    char share[PATH_MAX];
    char layers[PATH_MAX];
};

/* Returns 0, or a negative errno value if /proc does not say where we are. Checks no path. */
int prefix_find(struct prefix *prefix);

/* Returns 0 if the layer's manifest is there, or a negative errno value. */
int prefix_check_layer(const struct prefix *prefix);
