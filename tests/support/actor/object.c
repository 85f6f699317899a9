/* The objects that the actor has made, by the labels that its commands gave them. */
#include "tests/support/actor/actor.h"

#include <ctype.h>

static struct list objects = {&objects, &objects};

void object_add(struct call *call, const struct object *object)
{
    struct object *copy = allocate(sizeof(*copy));
    *copy = *object;
    snprintf(copy->label, sizeof(copy->label), "%s", call->words[0]);
    list_append(&objects, &copy->link);
    call_reply(call, "0x%" PRIx64, copy->handle);
}

struct object *object_find(const char *label)
{
    for (struct list *node = objects.prev; node != &objects; node = node->prev) {
        struct object *object = container_of(node, struct object, link);
        if (strcmp(object->label, label) == 0)
            return object;
    }
    die("nothing has the label %s", label);
}

static void destroy_handle(const struct object *object)
{
    VkDevice device = object->device->handle;
    switch (object->type) {
    case VK_OBJECT_TYPE_BUFFER:
        return vkDestroyBuffer(device, object->buffer, NULL);
    case VK_OBJECT_TYPE_IMAGE:
        return vkDestroyImage(device, object->image, NULL);
    case VK_OBJECT_TYPE_PIPELINE:
        return vkDestroyPipeline(device, object->pipeline, NULL);
    case VK_OBJECT_TYPE_COMMAND_POOL:
        return vkDestroyCommandPool(device, object->command_pool, NULL);
    case VK_OBJECT_TYPE_DESCRIPTOR_POOL:
        return vkDestroyDescriptorPool(device, object->descriptor_pool, NULL);
    case VK_OBJECT_TYPE_QUERY_POOL:
        return vkDestroyQueryPool(device, object->query_pool, NULL);
    case VK_OBJECT_TYPE_SWAPCHAIN_KHR:
        vkDestroySwapchainKHR(device, object->swapchain, NULL);
        return vkDestroySurfaceKHR(object->device->instance, object->surface, NULL);
    default:
        return vkFreeMemory(device, object->memory, NULL);
    }
}

/* Latest first, so that a buffer goes before its memory. */
static void drop_matching(const struct device *device, const char *label, bool destroy)
{
    for (struct list *node = objects.prev; node != &objects;) {
        struct object *object = container_of(node, struct object, link);
        node = node->prev;
        if (label ? strcmp(object->label, label) != 0 : object->device != device)
            continue;
        if (destroy)
            destroy_handle(object);
        list_remove(&object->link);
        free(object->host_memory);
        free(object);
    }
}

void object_drop_all(const struct device *device, bool destroy)
{
    drop_matching(device, NULL, destroy);
}

VkResult object_free(struct call *call)
{
    drop_matching(object_find(call->words[0])->device, call->words[0], true);
    return VK_SUCCESS;
}

static void unescape(char *to, const char *from)
{
    while (*from) {
        if (from[0] == '\\' && from[1] == 'x' && isxdigit((unsigned char)from[2]) &&
            isxdigit((unsigned char)from[3])) {
            *to++ = (char)strtol((char[]){from[2], from[3], '\0'}, NULL, 16);
            from += 4;
        } else {
            *to++ = *from++;
        }
    }
}

VkResult object_name(struct call *call)
{
    const struct object *object = object_find(call->words[0]);
    const char *text = call->line + strcspn(call->line, " ");
    char *name = allocate(strlen(text) + 1);
    unescape(name, *text ? text + 1 : text);
    const VkDebugUtilsObjectNameInfoEXT info = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT,
        .objectType = object->type,
        .objectHandle = object->handle,
        .pObjectName = name,
    };
    VkResult result = INSTANCE_FUNCTION(object->device, vkSetDebugUtilsObjectNameEXT)(
        object->device->handle, &info);
    free(name);
    return result;
}
