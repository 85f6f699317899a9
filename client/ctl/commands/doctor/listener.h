/* Hears a driver's memory report in a worker, on whatever thread and however late it comes. */
#pragma once

#include "client/ctl/commands/doctor/session.h"

#include <pthread.h>

enum {
    LISTENER_LIVE_MAX = 32
};

struct listener {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    /* Each VkDeviceMemory that was allocated or imported, and has not been released. */
    struct reported_memory {
        uint64_t handle, id, size;
    } live[LISTENER_LIVE_MAX];
    uint32_t count;
};

#define LISTENER_INIT                                                                              \
    {                                                                                              \
        .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER                     \
    }

/* For session_create_device(), with a listener as the user data. */
VKAPI_ATTR void VKAPI_CALL listener_on_event(const VkDeviceMemoryReportCallbackDataEXT *event,
                                             void *user_data);

/*
 * Waits a moment for `memory` to be live, and gives what was told of it; or with `reported` NULL,
 * for it to be released. Returns whether that came true.
 */
bool listener_await(struct listener *listener, VkDeviceMemory memory,
                    struct reported_memory *reported);
