/* VK_EXT_device_memory_report: the `driver` source. */
#pragma once

#include "layer/base/call.h"

/* For any thread. `user_data` is the struct device. */
VKAPI_ATTR void VKAPI_CALL report_on_event(const VkDeviceMemoryReportCallbackDataEXT *event,
                                           void *user_data);

/* Records that the memory noted in a call came and went, and never got a handle. */
void report_drop_noted(struct allocate_call *call);
