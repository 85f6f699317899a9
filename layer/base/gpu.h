/* What a physical device is and offers, and how a device on it is described to the daemon. */
#pragma once

#include "common/verdict.h"
#include "layer/base/dispatch.h"
#include "report.pb-c.h"

enum {
    PCI_ADDRESS_SIZE = sizeof("00000000:00:00.0")
};

/* The device extensions that matter to the layer. */
enum offer {
    OFFER_REPORT,
    OFFER_BINDINGS,
    OFFER_DRIVER_PROPERTIES,
    OFFER_PCI,
    OFFER_DRM,
    OFFER_BUDGET,
    OFFER_COUNT
};

struct gpu {
    uint8_t uuid[VK_UUID_SIZE];
    char name[NAME_SIZE];
    char driver[NAME_SIZE];
    uint64_t driver_identity;
    const struct quirks *quirks;
    struct verdict verdict; /* of a trial of this build of the driver */
    bool ids_are_global;    /* memoryObjectId means the same in every process */
    VkPhysicalDeviceMemoryProperties memory;
    char pci[PCI_ADDRESS_SIZE];       /* empty: none */
    uint64_t drm_primary, drm_render; /* device numbers; 0: none */
    bool located;                     /* it could be asked for those three */
    bool unified;                     /* it shares the computer's memory */
    bool offers[OFFER_COUNT];
};

void gpu_examine(struct gpu *gpu, const struct instance *instance, VkPhysicalDevice handle);

/* One block, for free(); NULL without memory. `reason` must be a literal. */
Wire__DeviceInfo *gpu_describe(const struct gpu *gpu, const struct device *device,
                               const char *reason);
