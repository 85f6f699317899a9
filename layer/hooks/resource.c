/* The creation and destruction of buffers and images. bind.c tells where they lie. */
#include "layer/base/chain.h"
#include "layer/hooks/binding.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/object.h"
#include "layer/sender/sender.h"
#include "layer/table/journal.h"
#include "layer/table/sparse.h"

#include <stdlib.h>

/* These are newer than the oldest headers that we build with. */
#define STRUCTURE_TYPE_BUFFER_USAGE_2 ((VkStructureType)1000470006)
#define STRUCTURE_TYPE_IMAGE_FLAGS_2 ((VkStructureType)1000668001)
#define STRUCTURE_TYPE_IMAGE_USAGE_2 ((VkStructureType)1000668002)
#define BUFFER_USAGE_DESCRIPTOR_HEAP 0x10000000

/* The shape of each of those structures. */
struct flags_2 {
    VkStructureType sType;
    const void *pNext;
    uint64_t flags;
};

/* Such a structure in the chain takes the place of the create info's own flags. */
static uint64_t flags_of(const void *chain, VkStructureType type, VkFlags own)
{
    const struct flags_2 *newer = chain_find(chain, type);
    return newer ? newer->flags : own;
}

/* The first row with one of a resource's usage flags gives its purpose, or kind to users. */
struct purpose_rule {
    uint32_t usage; /* 0 ends a table */
    Wire__ResourceKind purpose;
};

static const struct purpose_rule buffer_rules[] = {
    {VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR |
         VK_BUFFER_USAGE_MICROMAP_STORAGE_BIT_EXT,
     WIRE__RESOURCE_KIND__RESOURCE_KIND_ACCELERATION_STRUCTURES},
    {VK_BUFFER_USAGE_VERTEX_BUFFER_BIT | VK_BUFFER_USAGE_INDEX_BUFFER_BIT |
         VK_BUFFER_USAGE_TRANSFORM_FEEDBACK_BUFFER_BIT_EXT |
         VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_BIT_KHR,
     WIRE__RESOURCE_KIND__RESOURCE_KIND_GEOMETRY},
    {VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT | VK_BUFFER_USAGE_STORAGE_BUFFER_BIT |
         VK_BUFFER_USAGE_UNIFORM_TEXEL_BUFFER_BIT | VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT |
         VK_BUFFER_USAGE_INDIRECT_BUFFER_BIT | VK_BUFFER_USAGE_SHADER_BINDING_TABLE_BIT_KHR |
         VK_BUFFER_USAGE_SAMPLER_DESCRIPTOR_BUFFER_BIT_EXT |
         VK_BUFFER_USAGE_RESOURCE_DESCRIPTOR_BUFFER_BIT_EXT | BUFFER_USAGE_DESCRIPTOR_HEAP,
     WIRE__RESOURCE_KIND__RESOURCE_KIND_SHADER_DATA},
    {0},
};

static const struct purpose_rule image_rules[] = {
    {VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT |
         VK_IMAGE_USAGE_INPUT_ATTACHMENT_BIT | VK_IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT |
         VK_IMAGE_USAGE_FRAGMENT_SHADING_RATE_ATTACHMENT_BIT_KHR,
     WIRE__RESOURCE_KIND__RESOURCE_KIND_RENDER_TARGETS},
    {VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_STORAGE_BIT,
     WIRE__RESOURCE_KIND__RESOURCE_KIND_TEXTURES},
    {0},
};

/* Buffers and images have the same two bits for transfers. bind.c has the last word on staging. */
static Wire__ResourceKind purpose_of(const struct purpose_rule *rules, uint64_t usage)
{
    const uint64_t transfer = VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT;

    for (; rules->usage; rules++)
        if (usage & rules->usage)
            return rules->purpose;
    /* Some allocators ask for every buffer's address. */
    usage &= ~(uint64_t)VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT;
    return usage && !(usage & ~transfer) ? WIRE__RESOURCE_KIND__RESOURCE_KIND_STAGING
                                         : WIRE__RESOURCE_KIND__RESOURCE_KIND_OTHER;
}

/* Takes the table's lock, and leaves it held. Returns NULL if resources are not followed. */
static struct record *resource_begin(const struct create_call *call, enum record_kind kind,
                                     uint64_t handle)
{
    struct device *device = call->call.device;
    const uint16_t stack = call_stack(device->instance);

    table_lock();
    if (call->driver_handle)
        binding_adopt(call, handle);
    struct record *record =
        device->instance->settings.resources ? table_new_resource(device, kind, handle) : NULL;
    if (record)
        record->stack = stack;
    return record;
}

/* Releases the lock, and takes `sparse` over. */
static void resource_finish(struct record *record, bool is_sparse, struct sparse *sparse)
{
    if (record) {
        record->sparse = sparse;
        if (is_sparse && !sparse)
            journal_mark_details_incomplete();
    }
    table_unlock();
    if (!record)
        free(sparse);
}

HOOK_HOT static VKAPI_ATTR VkResult VKAPI_CALL buffer_create(VkDevice handle,
                                                             const VkBufferCreateInfo *info,
                                                             const VkAllocationCallbacks *allocator,
                                                             VkBuffer *buffer)
{
    struct device *device = device_of(handle);
    struct create_call call CALL_GUARDED = {.type = VK_OBJECT_TYPE_BUFFER};

    call_enter(&call.call, device, CALL_CREATE);
    const VkResult result = device->CreateBuffer(handle, info, allocator, buffer);
    call_leave(&call.call);
    if (result != VK_SUCCESS)
        return result;

    const uint64_t usage = flags_of(info->pNext, STRUCTURE_TYPE_BUFFER_USAGE_2, info->usage);
    const bool is_sparse = info->flags & VK_BUFFER_CREATE_SPARSE_BINDING_BIT;
    struct sparse *sparse = is_sparse ? sparse_new() : NULL;
    struct record *record = resource_begin(&call, RECORD_BUFFER, HANDLE_BITS(*buffer));
    if (record) {
        record->size = info->size;
        record->purpose = (uint8_t)purpose_of(buffer_rules, usage);
        record->usage = is_sparse ? 0 : usage;
    }
    resource_finish(record, is_sparse, sparse);
    return result;
}

static struct sparse *image_new_sparse(const struct device *device, uint64_t flags, VkImage image)
{
    struct sparse *sparse = sparse_new();
    VkMemoryRequirements needs;

    if (sparse && device->instance->settings.resources &&
        (flags & VK_IMAGE_CREATE_SPARSE_RESIDENCY_BIT) && !(flags & VK_IMAGE_CREATE_DISJOINT_BIT)) {
        device->GetImageMemoryRequirements(device->handle, image, &needs);
        sparse->tile_size = needs.alignment;
        device->GetImageSparseMemoryRequirements(device->handle, image, &sparse->aspect_count,
                                                 NULL);
        sparse->aspect_count = (uint32_t)min_u64(sparse->aspect_count, SPARSE_ASPECTS_MAX);
        device->GetImageSparseMemoryRequirements(device->handle, image, &sparse->aspect_count,
                                                 sparse->aspects);
    }
    return sparse;
}

static uint16_t last_of(uint32_t count)
{
    return (uint16_t)min_u64(count - 1, UINT16_MAX);
}

static VKAPI_ATTR VkResult VKAPI_CALL image_create(VkDevice handle, const VkImageCreateInfo *info,
                                                   const VkAllocationCallbacks *allocator,
                                                   VkImage *image)
{
    struct device *device = device_of(handle);
    struct create_call call CALL_GUARDED = {.type = VK_OBJECT_TYPE_IMAGE};

    call_enter(&call.call, device, CALL_CREATE);
    const VkResult result = device->CreateImage(handle, info, allocator, image);
    call_leave(&call.call);
    if (result != VK_SUCCESS)
        return result;

    const uint64_t flags = flags_of(info->pNext, STRUCTURE_TYPE_IMAGE_FLAGS_2, info->flags);
    const uint64_t usage = flags_of(info->pNext, STRUCTURE_TYPE_IMAGE_USAGE_2, info->usage);
    const bool is_sparse = flags & VK_IMAGE_CREATE_SPARSE_BINDING_BIT;
    struct sparse *sparse = is_sparse ? image_new_sparse(device, flags, *image) : NULL;
    struct record *record = resource_begin(&call, RECORD_IMAGE, HANDLE_BITS(*image));
    if (record) {
        record->purpose = (uint8_t)purpose_of(image_rules, usage);
        record->format = info->format;
        record->last_x = last_of(info->extent.width);
        record->last_y = last_of(info->extent.height);
        record->last_z =
            last_of(info->imageType == VK_IMAGE_TYPE_3D ? info->extent.depth : info->arrayLayers);
    }
    resource_finish(record, is_sparse, sparse);
    return result;
}

/*
 * Before the driver is called: from then on another thread may be given the same handle. Enters
 * `call`, and returns the resource's name, to drop afterwards.
 */
static struct record *resource_begin_destroy(struct call *call, struct device *device,
                                             enum record_kind kind, uint64_t handle)
{
    const VkObjectType type = kind == RECORD_BUFFER ? VK_OBJECT_TYPE_BUFFER : VK_OBJECT_TYPE_IMAGE;
    bool mapped = false;
    struct record *record;

    table_lock();
    /* An image has a record for each plane that was bound by itself. */
    while ((record = table_find_resource(device, kind, handle))) {
        mapped = record->flags & WIRE__FLAG__FLAG_MAPPED;
        table_retire(record);
        if (kind == RECORD_BUFFER)
            break;
    }
    if (device->has_reservations)
        binding_end_reservation(device, type, handle);
    struct record *name = object_take_name(device, type, handle);
    table_unlock();

    call_enter(call, device, mapped ? CALL_UNMAP : CALL_OTHER);
    return name;
}

HOOK_HOT static VKAPI_ATTR void VKAPI_CALL buffer_destroy(VkDevice handle, VkBuffer buffer,
                                                          const VkAllocationCallbacks *allocator)
{
    struct device *device = device_of(handle);
    struct call call CALL_GUARDED;
    struct record *name = resource_begin_destroy(&call, device, RECORD_BUFFER, HANDLE_BITS(buffer));

    device->DestroyBuffer(handle, buffer, allocator);
    call_leave(&call);
    object_drop_name(name);
    sender_commit();
}

static VKAPI_ATTR void VKAPI_CALL image_destroy(VkDevice handle, VkImage image,
                                                const VkAllocationCallbacks *allocator)
{
    struct device *device = device_of(handle);
    struct call call CALL_GUARDED;
    struct record *name = resource_begin_destroy(&call, device, RECORD_IMAGE, HANDLE_BITS(image));

    device->DestroyImage(handle, image, allocator);
    call_leave(&call);
    object_drop_name(name);
    sender_commit();
}

const struct hook resource_hooks[] = {
    HOOK(CreateBuffer, buffer_create, HOOK_IF_RESOURCES | HOOK_IF_ADDRESSES),
    HOOK(CreateImage, image_create, HOOK_IF_RESOURCES | HOOK_IF_ADDRESSES),
    HOOK(DestroyBuffer, buffer_destroy, HOOK_IF_RESOURCES | HOOK_IF_ADDRESSES | HOOK_IF_NAMES),
    HOOK(DestroyImage, image_destroy, HOOK_IF_RESOURCES | HOOK_IF_ADDRESSES | HOOK_IF_NAMES),
    {0},
};
