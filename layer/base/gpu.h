/* What a physical device is and offers, and how a device on it is described to the daemon. */
#pragma once

#include "layer/base/dispatch.h"
#include "report.pb-c.h"

struct gpu {
    uint8_t uuid[VK_UUID_SIZE];
    char name[NAME_SIZE];
    char driver[NAME_SIZE];
    uint64_t driver_identity;
    const struct quirks *quirks;
    VkPhysicalDeviceMemoryProperties memory;
    bool offers_report;
    bool offers_bindings;
};

void gpu_examine(struct gpu *gpu, const struct instance *instance, VkPhysicalDevice handle);

/* One block, for free(); NULL without memory. `reason` must be a literal. */
Wire__DeviceInfo *gpu_describe(const struct gpu *gpu, const struct device *device,
                               const char *reason);
