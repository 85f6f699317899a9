/*
 * Where drivers depart from the specification. A driver from Mesa must earn trust in a trial, even
 * if it is not listed. Any other that is not listed is taken at its word.
 */
#pragma once

#include <stdbool.h>
#include <vulkan/vulkan.h>

struct quirks {
    VkDriverId driver;
    bool needs_trial;           /* its memory report may crash it, and its ids may be local */
    bool report_omits_internal; /* the memory report has VkDeviceMemory alone */
    bool report_heap_wrong;     /* heapIndex is not the heap */
    bool buffer_range_wrong;    /* a buffer's BIND has the range of its whole memory */
    bool unbinds_per_user;      /* objects share an internal range, and each sends its UNBIND */
    bool bindings_partial;      /* some of its own memory is bound without a report */
    bool bindings_unsafe;       /* the address-binding report must not be turned on */
    bool reports_unasked;       /* both reports reach whoever listens, feature or no feature */
};

const struct quirks *quirks_find(const VkPhysicalDeviceDriverProperties *driver);
