/*
 * Hears a driver's memory report in a worker, on whatever thread and however late it comes. A
 * worker has one device, and so one listener.
 */
#pragma once

#include "client/ctl/commands/doctor/session.h"

struct reported_memory {
    uint64_t handle, id, size;
};

/* For session_create_device(). */
VKAPI_ATTR void VKAPI_CALL listener_on_event(const VkDeviceMemoryReportCallbackDataEXT *event,
                                             void *unused);

/*
 * Waits a moment for `memory` to be live, and gives what was told of it; or with `reported` NULL,
 * for it to be released. Returns whether that came true.
 */
bool listener_await(VkDeviceMemory memory, struct reported_memory *reported);
