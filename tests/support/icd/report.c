/* The memory report, and the background thread from which some of it comes. */
#include "tests/support/icd/icd.h"

#include <signal.h>
#include <unistd.h>

#define RUBBISH UINT64_C(0xdeadbeefdeadbeef)
#define ASYNC_DELAY_US 2000

struct letter {
    struct list link;
    VkDeviceMemoryReportCallbackDataEXT data;
};

static void deliver(const struct reporter *reporter,
                    const VkDeviceMemoryReportCallbackDataEXT *data)
{
    for (unsigned i = 0; i < reporter->callback_count; i++)
        reporter->callbacks[i].pfnUserCallback(data, reporter->callbacks[i].pUserData);
}

/* A letter stays in the queue while it is delivered, so an empty queue means that all is told. */
static void *deliver_queue(void *argument)
{
    struct reporter *reporter = argument;
    bool was_idle = true;
    pthread_mutex_lock(&reporter->lock);
    while (!reporter->stopping || !list_is_empty(&reporter->queue)) {
        if (list_is_empty(&reporter->queue)) {
            was_idle = true;
            pthread_cond_wait(&reporter->changed, &reporter->lock);
            continue;
        }
        struct letter *letter = container_of(reporter->queue.next, struct letter, link);
        pthread_mutex_unlock(&reporter->lock);
        if (reporter->async && was_idle)
            usleep(ASYNC_DELAY_US);
        was_idle = false;
        deliver(reporter, &letter->data);
        pthread_mutex_lock(&reporter->lock);
        free(container_of(list_shift(&reporter->queue), struct letter, link));
        pthread_cond_broadcast(&reporter->changed);
    }
    pthread_mutex_unlock(&reporter->lock);
    return NULL;
}

static void post(struct reporter *reporter, const VkDeviceMemoryReportCallbackDataEXT *data)
{
    struct letter *letter = malloc(sizeof(*letter));
    if (!letter)
        abort();
    letter->data = *data;
    pthread_mutex_lock(&reporter->lock);
    list_append(&reporter->queue, &letter->link);
    pthread_cond_broadcast(&reporter->changed);
    while (!reporter->async && !list_is_empty(&reporter->queue))
        pthread_cond_wait(&reporter->changed, &reporter->lock);
    pthread_mutex_unlock(&reporter->lock);
}

void reporter_tell(struct reporter *reporter, VkDeviceMemoryReportEventTypeEXT type,
                   const struct object *object)
{
    bool failed = type == VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATION_FAILED_EXT;
    bool has_heap = failed || type == VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATE_EXT;
    bool has_size = has_heap || type == VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_IMPORT_EXT;
    const VkDeviceMemoryReportCallbackDataEXT data = {
        .sType = VK_STRUCTURE_TYPE_DEVICE_MEMORY_REPORT_CALLBACK_DATA_EXT,
        .type = type,
        /* The worst rubbish is the id and handle of something else. */
        .memoryObjectId = failed ? 1 : object->id,
        .objectHandle = failed ? 1 : object->handle,
        .objectType = object->type,
        /* As ANV does, it gives no size for a failure of the program's own. */
        .size = failed && object->type == VK_OBJECT_TYPE_DEVICE_MEMORY ? 0
                : has_size                                             ? object->size
                                                                       : RUBBISH,
        .heapIndex = has_heap ? object->heap : (object->heap + 1) % ICD_HEAPS,
    };
    if (reporter->callback_count == 0)
        return;
    if (reporter->async || object->heap == ICD_INTERNAL_HEAP)
        post(reporter, &data);
    else
        deliver(reporter, &data);
}

bool reporter_start(struct reporter *reporter, const void *chain)
{
    const VkStructureType type = VK_STRUCTURE_TYPE_DEVICE_DEVICE_MEMORY_REPORT_CREATE_INFO_EXT;
    for (const VkDeviceDeviceMemoryReportCreateInfoEXT *info = chain_find(chain, type); info;
         info = chain_find(info->pNext, type)) {
        if (reporter->callback_count == ICD_MAX_CALLBACKS)
            return false;
        reporter->callbacks[reporter->callback_count++] = *info;
    }
    reporter->async = setting("TEST_ICD_ASYNC");
    list_init(&reporter->queue);
    pthread_mutex_init(&reporter->lock, NULL);
    pthread_cond_init(&reporter->changed, NULL);

    /* Like any good library's, the thread leaves signals to the program. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&reporter->thread, NULL, deliver_queue, reporter);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error == 0;
}

void reporter_stop(struct reporter *reporter)
{
    pthread_mutex_lock(&reporter->lock);
    reporter->stopping = true;
    pthread_cond_broadcast(&reporter->changed);
    pthread_mutex_unlock(&reporter->lock);
    pthread_join(reporter->thread, NULL);
}
