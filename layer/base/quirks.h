/* Where drivers depart from the specification. One that is not listed is taken at its word. */
#pragma once

#include <stdbool.h>
#include <vulkan/vulkan.h>

struct quirks {
    VkDriverId driver;
    bool report_crashes;        /* a failing allocation crashes if the memory report is on */
    bool report_omits_internal; /* the memory report has VkDeviceMemory alone */
    bool report_heap_wrong;     /* heapIndex is not the heap */
    bool buffer_range_wrong;    /* a buffer's BIND has the range of its whole memory */
    bool ids_are_local;         /* memoryObjectId is not unique system-wide */
    bool reports_unasked;       /* both reports reach whoever listens, feature or no feature */
};

const struct quirks *quirks_find(VkDriverId driver);
