/* Video sessions, and the other objects that are bound to memory but are no buffer or image. */
#include "layer/base/call.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/object.h"
#include "layer/sender/sender.h"
#include "layer/table/journal.h"

static void session_record(struct device *device, uint64_t session,
                           const VkBindVideoSessionMemoryInfoKHR *bind, uint16_t stack)
{
    struct record *block =
        table_find(device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, HANDLE_BITS(bind->memory));
    struct record *record =
        block ? table_new_resource(device, RECORD_VIDEO_SESSION, session) : NULL;

    if (record) {
        record->size = bind->memorySize;
        record->stack = stack;
        record_place(record, block, bind->memoryOffset);
        journal_change(record);
    }
}

static VKAPI_ATTR VkResult VKAPI_CALL session_bind(VkDevice handle, VkVideoSessionKHR session,
                                                   uint32_t count,
                                                   const VkBindVideoSessionMemoryInfoKHR *binds)
{
    struct device *device = device_of(handle);
    const VkResult result = device->BindVideoSessionMemoryKHR(handle, session, count, binds);
    if (result != VK_SUCCESS)
        return result;

    const uint16_t stack = call_stack(device->instance);
    table_lock();
    for (uint32_t i = 0; i < count; i++)
        session_record(device, HANDLE_BITS(session), &binds[i], stack);
    table_unlock();
    sender_commit();
    return result;
}

static VKAPI_ATTR void VKAPI_CALL session_destroy(VkDevice handle, VkVideoSessionKHR session,
                                                  const VkAllocationCallbacks *allocator)
{
    struct device *device = device_of(handle);
    struct record *record;

    /* Before the driver is called: from then on another thread may be given the same handle. */
    table_lock();
    while ((record = table_find_resource(device, RECORD_VIDEO_SESSION, HANDLE_BITS(session))))
        table_retire(record);
    struct record *name =
        object_take_name(device, VK_OBJECT_TYPE_VIDEO_SESSION_KHR, HANDLE_BITS(session));
    table_unlock();

    device->DestroyVideoSessionKHR(handle, session, allocator);
    object_drop_name(name);
    sender_commit();
}

/* From then on, the unused bytes are an upper bound. */
static VkResult unfollowed_note(VkResult result, uint32_t count)
{
    if (count) {
        table_lock();
        journal_mark_details_incomplete();
        table_unlock();
        sender_commit();
    }
    return result;
}

#define DEFINE_UNFOLLOWED(name)                                                                    \
    static VKAPI_ATTR VkResult VKAPI_CALL unfollowed_##name(VkDevice handle, uint32_t count,       \
                                                            const void *infos)                     \
    {                                                                                              \
        return unfollowed_note(device_of(handle)->name(handle, count, infos), count);              \
    }

UNFOLLOWED_BINDS(DEFINE_UNFOLLOWED)

#define UNFOLLOWED_HOOK(name)                                                                      \
    {"vk" #name, (PFN_vkVoidFunction)unfollowed_##name, HOOK_IF_RESOURCES},

const struct hook session_hooks[] = {
    HOOK(BindVideoSessionMemoryKHR, session_bind, HOOK_IF_RESOURCES),
    HOOK(DestroyVideoSessionKHR, session_destroy, HOOK_IF_RESOURCES | HOOK_IF_NAMES),
    UNFOLLOWED_BINDS(UNFOLLOWED_HOOK){0},
};
