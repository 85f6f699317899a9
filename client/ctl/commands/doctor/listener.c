#include "client/ctl/commands/doctor/listener.h"

#include "common/util.h"

#include <pthread.h>

enum {
    PATIENCE_S = 2,
    LIVE_MAX = 32,
};

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct reported_memory live[LIVE_MAX]; /* allocated or imported, and not released */
    uint32_t count;
} listener = {.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

/* Memory that is imported where it was made may have one id twice. The handle then decides. */
static void listener_release(const VkDeviceMemoryReportCallbackDataEXT *event)
{
    struct reported_memory *match = NULL;

    for (struct reported_memory *live = listener.live; live < listener.live + listener.count;
         live++)
        if (live->id == event->memoryObjectId && (!match || live->handle == event->objectHandle))
            match = live;
    if (match)
        *match = listener.live[--listener.count];
}

VKAPI_ATTR void VKAPI_CALL listener_on_event(const VkDeviceMemoryReportCallbackDataEXT *event,
                                             void *unused)
{
    (void)unused;
    pthread_mutex_lock(&listener.lock);
    switch (event->type) {
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATE_EXT:
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_IMPORT_EXT:
        if (event->objectType == VK_OBJECT_TYPE_DEVICE_MEMORY && listener.count < LIVE_MAX)
            listener.live[listener.count++] =
                (struct reported_memory){event->objectHandle, event->memoryObjectId, event->size};
        break;
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_FREE_EXT:
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_UNIMPORT_EXT:
        listener_release(event);
        break;
    default:
        break;
    }
    pthread_cond_broadcast(&listener.changed);
    pthread_mutex_unlock(&listener.lock);
}

static const struct reported_memory *listener_find(VkDeviceMemory memory)
{
    for (uint32_t i = 0; i < listener.count; i++)
        if (listener.live[i].handle == (uint64_t)memory)
            return &listener.live[i];
    return NULL;
}

bool listener_await(VkDeviceMemory memory, struct reported_memory *reported)
{
    const struct timespec limit =
        timespec_from_ns(clock_ns(CLOCK_MONOTONIC) + PATIENCE_S * NS_PER_S);

    pthread_mutex_lock(&listener.lock);
    while (!listener_find(memory) != !reported &&
           pthread_cond_clockwait(&listener.changed, &listener.lock, CLOCK_MONOTONIC, &limit) == 0)
        continue;
    const struct reported_memory *found = listener_find(memory);
    if (found && reported)
        *reported = *found;
    pthread_mutex_unlock(&listener.lock);
    return !found == !reported;
}
