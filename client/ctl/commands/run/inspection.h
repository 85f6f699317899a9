/* What /proc shows of how another process uses Vulkan. What cannot be read counts as absent. */
#pragma once

#include "common/map.h"

#include <stdbool.h>
#include <stdint.h>

enum vulkan_use {
    VULKAN_UNUSED,
    VULKAN_WITHOUT_LAYER, /* it has loaded a driver */
    VULKAN_WITH_LAYER,
};

/* In `files` it remembers which files are drivers, for the next call. */
enum vulkan_use inspect_libraries(struct map *files, uint32_t pid);

/* Whether the layer's sender runs in it, as it does while there is a device. */
bool inspect_has_device(uint32_t pid);

/* Whether it started with other variables than ours, of those by which the loader finds layers. */
bool inspect_loader_differs(uint32_t pid);

/* Whether another address, or other namespaces, may keep it from our daemon. */
bool inspect_route_differs(uint32_t pid);
