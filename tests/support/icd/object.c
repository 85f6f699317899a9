/* Memory, buffers and images, and the objects that take memory of the driver's own. */
#include "tests/support/icd/icd.h"

#include <stdio.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define ADDRESS_ALIGNMENT 65536
#define BYTES_PER_TEXEL 4
#define STRUCTURE_TYPE_BIND_STATUS ((VkStructureType)1000545002)

/* Handles are small numbers, so whoever takes one for a pointer crashes. */
#define HANDLE(type, object) ((type)(object)->handle)

static struct object *object_new(struct device *device, VkObjectType type, uint64_t size)
{
    struct object *object = calloc(1, sizeof(*object));
    if (!object)
        abort();
    object->type = type;
    object->size = size;
    pthread_mutex_lock(&device->lock);
    object->handle = type == VK_OBJECT_TYPE_DEVICE ? (uintptr_t)device : ++device->last_handle;
    list_append(&device->objects, &object->link);
    pthread_mutex_unlock(&device->lock);
    return object;
}

/* The actor frees the latest first, so the search is short. */
static struct object *object_find(VkDevice handle, uint64_t wanted)
{
    struct device *device = (struct device *)handle;
    struct object *found = NULL;
    pthread_mutex_lock(&device->lock);
    for (struct list *node = device->objects.prev; node != &device->objects && !found;
         node = node->prev)
        if (container_of(node, struct object, link)->handle == wanted)
            found = container_of(node, struct object, link);
    pthread_mutex_unlock(&device->lock);
    if (!found) {
        fputs("test driver: given a handle that does not exist\n", stderr);
        abort();
    }
    return found;
}

static void report_binding(struct device *device, const struct object *object,
                           VkDeviceAddressBindingTypeEXT type, bool handle_exists)
{
    if (device->reports_bindings && object->address != 0)
        instance_report_binding(device->instance, object, type, handle_exists);
}

static void report_auxiliary(struct device *device, const struct object *image,
                             VkDeviceAddressBindingTypeEXT type)
{
    const struct object range = {.type = image->type,
                                 .handle = image->handle,
                                 .address = image->auxiliary_address,
                                 .size = ADDRESS_ALIGNMENT};
    report_binding(device, &range, type, true);
}

/* Gives the object memory and addresses, and an id unless it has one. Frees it on failure. */
static bool object_back(struct device *device, struct object *object, bool shared)
{
    pthread_mutex_lock(&device->lock);
    bool fits =
        object->size <= gpu_memory.memoryHeaps[object->heap].size - device->used[object->heap];
    if (fits) {
        device->used[object->heap] += object->size;
        if (object->id == 0)
            object->id = shared ? device->next_shared_id++ : ++device->last_id;
        object->address = device->next_address;
        device->next_address += (object->size / ADDRESS_ALIGNMENT + 2) * ADDRESS_ALIGNMENT;
    } else {
        list_remove(&object->link);
    }
    pthread_mutex_unlock(&device->lock);

    if (!fits) {
        reporter_tell(&device->reporter, VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATION_FAILED_EXT,
                      object);
        free(object);
        return false;
    }
    reporter_tell(&device->reporter,
                  object->imported ? VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_IMPORT_EXT
                                   : VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATE_EXT,
                  object);
    report_binding(device, object, VK_DEVICE_ADDRESS_BINDING_TYPE_BIND_EXT, false);
    return true;
}

struct object *object_new_internal(struct device *device, VkObjectType type, uint64_t size)
{
    struct object *object = object_new(device, type, size);
    object->heap = ICD_INTERNAL_HEAP;
    return object_back(device, object, false) ? object : NULL;
}

void object_release(struct device *device, struct object *object)
{
    if (!object)
        return;
    report_binding(device, object, VK_DEVICE_ADDRESS_BINDING_TYPE_UNBIND_EXT, true);
    report_auxiliary(device, object, VK_DEVICE_ADDRESS_BINDING_TYPE_UNBIND_EXT);
    if (object->id != 0) {
        struct object reported = {
            .type = object->type, .handle = object->handle, .id = object->id, .heap = object->heap};
        /* Nothing says that a release is attributed to the same object as the allocation. */
        if (object->type == VK_OBJECT_TYPE_PIPELINE) {
            reported.type = VK_OBJECT_TYPE_DEVICE;
            reported.handle = (uintptr_t)device;
        }
        reporter_tell(&device->reporter,
                      object->imported ? VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_UNIMPORT_EXT
                                       : VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_FREE_EXT,
                      &reported);
    }
    pthread_mutex_lock(&device->lock);
    if (object->id != 0)
        device->used[object->heap] -= object->size;
    list_remove(&object->link);
    pthread_mutex_unlock(&device->lock);
    free(object);
}

/* ---- Memory ---- */

static VkResult allocate_memory(VkDevice handle, const VkMemoryAllocateInfo *info,
                                const VkAllocationCallbacks *allocator, VkDeviceMemory *memory)
{
    struct device *device = (struct device *)handle;
    const VkImportMemoryFdInfoKHR *import =
        chain_find(info->pNext, VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR);
    eventfd_t id = 0;
    /* Real drivers report a refused import as a failure, and some call it lack of memory. */
    if (import && eventfd_read(import->fd, &id) < 0) {
        reporter_tell(&device->reporter, VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATION_FAILED_EXT,
                      &(struct object){.type = VK_OBJECT_TYPE_DEVICE_MEMORY, .heap = 1});
        return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    }
    bool from_host = chain_find(info->pNext, VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT);
    bool exportable = chain_find(info->pNext, VK_STRUCTURE_TYPE_EXPORT_MEMORY_ALLOCATE_INFO);

    struct object *object = object_new(device, VK_OBJECT_TYPE_DEVICE_MEMORY, info->allocationSize);
    object->heap = gpu_memory.memoryTypes[info->memoryTypeIndex].heapIndex;
    object->id = id;
    object->imported = import || from_host;
    if (device->falls_back)
        reporter_tell(&device->reporter, VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATION_FAILED_EXT,
                      object);
    if (!object_back(device, object, exportable || from_host))
        return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    if (object->size == device->phantom_size) {
        object_release(device, object);
        return VK_ERROR_OUT_OF_HOST_MEMORY;
    }
    if (import)
        close(import->fd);
    *memory = HANDLE(VkDeviceMemory, object);
    return VK_SUCCESS;
}

static VkResult export_memory(VkDevice device, const VkMemoryGetFdInfoKHR *info, int *fd)
{
    *fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (*fd < 0 || eventfd_write(*fd, object_find(device, (uint64_t)info->memory)->id) < 0)
        return VK_ERROR_TOO_MANY_OBJECTS;
    return VK_SUCCESS;
}

static VkResult get_host_properties(VkDevice device, VkExternalMemoryHandleTypeFlagBits type,
                                    const void *pointer,
                                    VkMemoryHostPointerPropertiesEXT *properties)
{
    properties->memoryTypeBits = 1 << 2;
    return VK_SUCCESS;
}

/* ---- Buffers and images ---- */

static VkResult create_buffer(VkDevice device, const VkBufferCreateInfo *info,
                              const VkAllocationCallbacks *allocator, VkBuffer *buffer)
{
    *buffer =
        HANDLE(VkBuffer, object_new((struct device *)device, VK_OBJECT_TYPE_BUFFER, info->size));
    return VK_SUCCESS;
}

static VkResult create_image(VkDevice device, const VkImageCreateInfo *info,
                             const VkAllocationCallbacks *allocator, VkImage *image)
{
    uint64_t size =
        (uint64_t)info->extent.width * info->extent.height * info->arrayLayers * BYTES_PER_TEXEL;
    struct object *object = object_new((struct device *)device, VK_OBJECT_TYPE_IMAGE, size);
    if (((struct device *)device)->has_auxiliaries)
        object->auxiliary_address = object->handle * ADDRESS_ALIGNMENT;
    report_auxiliary((struct device *)device, object, VK_DEVICE_ADDRESS_BINDING_TYPE_BIND_EXT);
    *image = HANDLE(VkImage, object);
    return VK_SUCCESS;
}

static void get_image_needs(VkDevice device, VkImage image, VkMemoryRequirements *needs)
{
    *needs = (VkMemoryRequirements){object_find(device, (uint64_t)image)->size, 256, UINT32_MAX};
}

/* The second plane has half of the image's bytes, and the first all. */
static void get_image_needs2(VkDevice device, const VkImageMemoryRequirementsInfo2 *info,
                             VkMemoryRequirements2 *needs)
{
    const VkImagePlaneMemoryRequirementsInfo *plane =
        chain_find(info->pNext, VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO);
    get_image_needs(device, info->image, &needs->memoryRequirements);
    if (plane && plane->planeAspect != VK_IMAGE_ASPECT_PLANE_0_BIT)
        needs->memoryRequirements.size /= 2;
}

/* One that starts past the end of its memory fails. */
static VkResult bind(VkDevice device, uint64_t resource, VkDeviceMemory memory, VkDeviceSize offset)
{
    struct object *object = object_find(device, resource);
    const struct object *block = object_find(device, (uint64_t)memory);
    if (offset >= block->size)
        return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    object->address = block->address + offset;
    report_binding((struct device *)device, object, VK_DEVICE_ADDRESS_BINDING_TYPE_BIND_EXT, true);
    return VK_SUCCESS;
}

static VkResult bind_buffer(VkDevice device, VkBuffer buffer, VkDeviceMemory memory,
                            VkDeviceSize offset)
{
    return bind(device, (uint64_t)buffer, memory, offset);
}

static VkResult bind_image(VkDevice device, VkImage image, VkDeviceMemory memory,
                           VkDeviceSize offset)
{
    return bind(device, (uint64_t)image, memory, offset);
}

static VkResult bind_buffers(VkDevice device, uint32_t count, const VkBindBufferMemoryInfo *infos)
{
    VkResult worst = VK_SUCCESS;
    for (uint32_t i = 0; i < count; i++) {
        const struct {
            VkBaseInStructure header;
            VkResult *result;
        } *status = chain_find(infos[i].pNext, STRUCTURE_TYPE_BIND_STATUS);
        const VkResult result =
            bind_buffer(device, infos[i].buffer, infos[i].memory, infos[i].memoryOffset);
        if (status)
            *status->result = result;
        worst = result == VK_SUCCESS ? worst : result;
    }
    return worst;
}

static VkResult bind_images(VkDevice device, uint32_t count, const VkBindImageMemoryInfo *infos)
{
    VkResult result = VK_SUCCESS;
    for (uint32_t i = 0; i < count && result == VK_SUCCESS; i++)
        result = bind_image(device, infos[i].image, infos[i].memory, infos[i].memoryOffset);
    return result;
}

static VkResult set_marker(VkDevice device, const VkDebugMarkerObjectNameInfoEXT *info)
{
    return VK_SUCCESS;
}

static VkDeviceAddress get_address(VkDevice device, const VkBufferDeviceAddressInfo *info)
{
    return object_find(device, (uint64_t)info->buffer)->address;
}

/* ---- Pipelines and pools ---- */

static VkResult create_internal(VkDevice device, VkObjectType type, void *handle)
{
    const struct object *object =
        object_new_internal((struct device *)device, type, ICD_INTERNAL_SIZE);
    if (!object)
        return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    memcpy(handle, &object->handle, sizeof(object->handle));
    return VK_SUCCESS;
}

static VkResult create_pipelines(VkDevice device, VkPipelineCache cache, uint32_t count,
                                 const VkComputePipelineCreateInfo *infos,
                                 const VkAllocationCallbacks *allocator, VkPipeline *pipelines)
{
    VkResult result = VK_SUCCESS;
    for (uint32_t i = 0; i < count && result == VK_SUCCESS; i++)
        result = create_internal(device, VK_OBJECT_TYPE_PIPELINE, &pipelines[i]);
    return result;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names and types
#define DEFINE_CREATE(function, Type, object_type)                                                 \
    static VkResult function(VkDevice device, const Type##CreateInfo *info,                        \
                             const VkAllocationCallbacks *allocator, Type *handle)                 \
    {                                                                                              \
        return create_internal(device, object_type, handle);                                       \
    }

#define DEFINE_DESTROY(function, Type)                                                             \
    static void function(VkDevice device, Type handle, const VkAllocationCallbacks *allocator)     \
    {                                                                                              \
        if (handle)                                                                                \
            object_release((struct device *)device, object_find(device, (uint64_t)handle));        \
    }
// NOLINTEND(bugprone-macro-parentheses)

DEFINE_CREATE(create_command_pool, VkCommandPool, VK_OBJECT_TYPE_COMMAND_POOL)
DEFINE_CREATE(create_descriptor_pool, VkDescriptorPool, VK_OBJECT_TYPE_DESCRIPTOR_POOL)
DEFINE_CREATE(create_query_pool, VkQueryPool, VK_OBJECT_TYPE_QUERY_POOL)

DEFINE_DESTROY(free_memory, VkDeviceMemory)
DEFINE_DESTROY(destroy_buffer, VkBuffer)
DEFINE_DESTROY(destroy_image, VkImage)
DEFINE_DESTROY(destroy_pipeline, VkPipeline)
DEFINE_DESTROY(destroy_command_pool, VkCommandPool)
DEFINE_DESTROY(destroy_descriptor_pool, VkDescriptorPool)
DEFINE_DESTROY(destroy_query_pool, VkQueryPool)

const struct function object_functions[] = {
    FUNCTION(vkAllocateMemory, allocate_memory),
    FUNCTION(vkFreeMemory, free_memory),
    FUNCTION(vkGetMemoryFdKHR, export_memory),
    FUNCTION(vkGetMemoryHostPointerPropertiesEXT, get_host_properties),
    FUNCTION(vkCreateBuffer, create_buffer),
    FUNCTION(vkDestroyBuffer, destroy_buffer),
    FUNCTION(vkBindBufferMemory, bind_buffer),
    FUNCTION(vkGetBufferDeviceAddress, get_address),
    FUNCTION(vkGetBufferDeviceAddressKHR, get_address),
    FUNCTION(vkCreateImage, create_image),
    FUNCTION(vkDestroyImage, destroy_image),
    FUNCTION(vkBindImageMemory, bind_image),
    FUNCTION(vkBindBufferMemory2, bind_buffers),
    FUNCTION(vkBindImageMemory2, bind_images),
    FUNCTION(vkGetImageMemoryRequirements, get_image_needs),
    FUNCTION(vkGetImageMemoryRequirements2, get_image_needs2),
    FUNCTION(vkDebugMarkerSetObjectNameEXT, set_marker),
    FUNCTION(vkCreateComputePipelines, create_pipelines),
    FUNCTION(vkDestroyPipeline, destroy_pipeline),
    FUNCTION(vkCreateCommandPool, create_command_pool),
    FUNCTION(vkDestroyCommandPool, destroy_command_pool),
    FUNCTION(vkCreateDescriptorPool, create_descriptor_pool),
    FUNCTION(vkDestroyDescriptorPool, destroy_descriptor_pool),
    FUNCTION(vkCreateQueryPool, create_query_pool),
    FUNCTION(vkDestroyQueryPool, destroy_query_pool),
    {0},
};
