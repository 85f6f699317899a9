/* VK_EXT_device_memory_report: the `driver` source. */
#pragma once

#include "layer/base/call.h"
#include "layer/table/journal.h"

/* For any thread. `user_data` is the struct device. */
VKAPI_ATTR void VKAPI_CALL report_on_event(const VkDeviceMemoryReportCallbackDataEXT *event,
                                           void *user_data);

static inline bool result_is_out_of_memory(VkResult result)
{
    return result == VK_ERROR_OUT_OF_DEVICE_MEMORY || result == VK_ERROR_OUT_OF_HOST_MEMORY ||
           result == VK_ERROR_TOO_MANY_OBJECTS;
}

/*
 * Records a failure, under either source, and sends it at once: the program may abort next. Give
 * its size, type and heap, and whether it is simulated.
 */
void report_failed_allocation(const struct device *device, struct failure failure);

/* Records that the memory noted in a call came and went, and never got a handle. */
void report_drop_noted(struct allocate_call *call);
