#include "layer/base/quirks.h"

#include "common/util.h"

/* docs/drivers.md says how each of these is known. */
static const struct quirks known[] = {
    {
        .driver = VK_DRIVER_ID_MESA_RADV,
        .report_crashes = true, /* no release has been shown to be safe */
        .report_omits_internal = true,
        .ids_are_local = true, /* a host pointer */
        .reports_unasked = true,
    },
    {
        .driver = VK_DRIVER_ID_MESA_TURNIP,
        .report_omits_internal = true,
        .report_heap_wrong = true, /* the memory type */
        .buffer_range_wrong = true,
        .ids_are_local = true, /* the GEM handle */
        .reports_unasked = true,
    },
    {
        .driver = VK_DRIVER_ID_INTEL_OPEN_SOURCE_MESA,
        .report_heap_wrong = true, /* always 0 */
        .ids_are_local = true,     /* the GPU address */
        .reports_unasked = true,
    },
    {
        .driver = VK_DRIVER_ID_MESA_PANVK,
        .report_omits_internal = true,
        .ids_are_local = true, /* the GEM handle */
        .reports_unasked = true,
    },
    {
        .driver = VK_DRIVER_ID_IMAGINATION_OPEN_SOURCE_MESA,
        .report_omits_internal = true,
        .ids_are_local = true, /* a host pointer */
    },
};

const struct quirks *quirks_find(VkDriverId driver)
{
    static const struct quirks none;

    for (size_t i = 0; i < ARRAY_SIZE(known); i++)
        if (known[i].driver == driver)
            return &known[i];
    return &none;
}
