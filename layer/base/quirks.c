#include "layer/base/quirks.h"

#include "common/util.h"

#include <string.h>

/* docs/internals/drivers.md says how each of these is known. */
static const struct quirks known[] = {
    {
        .driver = VK_DRIVER_ID_MESA_RADV,
        .needs_trial = true,
        .report_omits_internal = true,
        .bindings_partial = true, /* command streams */
        .reports_unasked = true,
    },
    {
        .driver = VK_DRIVER_ID_MESA_TURNIP,
        .needs_trial = true,
        .report_omits_internal = true,
        .report_heap_wrong = true, /* the memory type */
        .buffer_range_wrong = true,
        .unbinds_per_user = true,
        .reports_unasked = true,
    },
    {
        .driver = VK_DRIVER_ID_INTEL_OPEN_SOURCE_MESA,
        .needs_trial = true,
        .report_heap_wrong = true, /* always 0 */
        .reports_unasked = true,
    },
    {
        .driver = VK_DRIVER_ID_MESA_PANVK,
        .needs_trial = true,
        .report_omits_internal = true,
        .reports_unasked = true,
    },
    /* AMDVLK, and the closed driver that is built from the same source. */
    {.driver = VK_DRIVER_ID_AMD_OPEN_SOURCE, .bindings_unsafe = true},
    {.driver = VK_DRIVER_ID_AMD_PROPRIETARY, .bindings_unsafe = true},
};

/* A vendor may change the texts, and a new driver brings a new id. So either will do. */
static bool is_from_mesa(const VkPhysicalDeviceDriverProperties *driver)
{
    /* The last four are newer than some Vulkan headers: NVK, PowerVR, Honeykrisp, KosmicKrisp. */
    static const uint32_t ids[] = {VK_DRIVER_ID_MESA_LLVMPIPE,
                                   VK_DRIVER_ID_MESA_V3DV,
                                   VK_DRIVER_ID_MESA_VENUS,
                                   VK_DRIVER_ID_MESA_DOZEN,
                                   24,
                                   25,
                                   26,
                                   28};

    for (size_t i = 0; i < ARRAY_SIZE(ids); i++)
        if (ids[i] == (uint32_t)driver->driverID)
            return true;
    return strcasestr(driver->driverInfo, "mesa") || strcasestr(driver->driverName, "mesa");
}

const struct quirks *quirks_find(const VkPhysicalDeviceDriverProperties *driver)
{
    static const struct quirks none;
    static const struct quirks mesa = {
        .needs_trial = true,
        .report_omits_internal = true,
        .report_heap_wrong = true,
    };

    for (size_t i = 0; i < ARRAY_SIZE(known); i++)
        if (known[i].driver == driver->driverID)
            return &known[i];
    return is_from_mesa(driver) ? &mesa : &none;
}
