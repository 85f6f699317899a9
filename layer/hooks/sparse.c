/* vkQueueBindSparse. Pages count as bound from the call on, without waiting for the queue. */
#include "layer/table/sparse.h"

#include "layer/base/call.h"
#include "layer/hooks/hooks.h"
#include "layer/sender/sender.h"
#include "layer/table/table.h"

static struct record *block_find(const struct device *device, VkDeviceMemory memory)
{
    return memory ? table_find(device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY,
                               HANDLE_BITS(memory))
                  : NULL;
}

static const struct record *sparse_find(const struct device *device, enum record_kind kind,
                                        uint64_t handle)
{
    const struct record *resource = table_find_resource(device, kind, handle);
    return resource && !record_is_journalled(resource) && resource->sparse ? resource : NULL;
}

static void ranges_bind(const struct record *resource, const VkSparseMemoryBind *binds,
                        uint32_t count)
{
    for (uint32_t i = 0; resource && i < count; i++) {
        /* An image's metadata has offsets of its own. */
        const uint64_t row = binds[i].flags & VK_SPARSE_MEMORY_BIND_METADATA_BIT;
        sparse_bind(resource, (struct sparse_range){row, binds[i].resourceOffset, binds[i].size},
                    block_find(resource->device, binds[i].memory), binds[i].memoryOffset);
    }
}

static VkExtent3D tile_extent(const struct sparse *sparse, VkImageAspectFlags aspect)
{
    for (uint32_t i = 0; i < sparse->aspect_count; i++)
        if (sparse->aspects[i].formatProperties.aspectMask & aspect)
            return sparse->aspects[i].formatProperties.imageGranularity;
    return (VkExtent3D){0};
}

static uint64_t tiles_covering(uint32_t pixels, uint32_t tile)
{
    return ((uint64_t)pixels + tile - 1) / tile;
}

/* A region's tiles take their memory row by row. */
static void region_bind(const struct record *image, const VkSparseImageMemoryBind *bind)
{
    const VkImageSubresource *part = &bind->subresource;
    const VkExtent3D tile = tile_extent(image->sparse, part->aspectMask);
    if (!tile.width || !tile.height || !tile.depth)
        return;

    struct record *block = block_find(image->device, bind->memory);
    const uint64_t level = hash_bytes(1, part, sizeof(*part));
    uint64_t offset = bind->memoryOffset;
    struct sparse_range range = {
        .start = (uint32_t)bind->offset.x / tile.width * image->sparse->tile_size,
        .size = tiles_covering(bind->extent.width, tile.width) * image->sparse->tile_size,
    };

    for (uint64_t z = 0; z < tiles_covering(bind->extent.depth, tile.depth); z++) {
        for (uint64_t y = 0; y < tiles_covering(bind->extent.height, tile.height); y++) {
            range.row = hash_mix(level, (z + (uint32_t)bind->offset.z / tile.depth) << 32 |
                                            (y + (uint32_t)bind->offset.y / tile.height));
            sparse_bind(image, range, block, offset);
            offset += range.size;
        }
    }
}

static void sparse_record(const struct device *device, const VkBindSparseInfo *info)
{
    for (uint32_t i = 0; i < info->bufferBindCount; i++) {
        const VkSparseBufferMemoryBindInfo *binds = &info->pBufferBinds[i];
        ranges_bind(sparse_find(device, RECORD_BUFFER, HANDLE_BITS(binds->buffer)), binds->pBinds,
                    binds->bindCount);
    }
    for (uint32_t i = 0; i < info->imageOpaqueBindCount; i++) {
        const VkSparseImageOpaqueMemoryBindInfo *binds = &info->pImageOpaqueBinds[i];
        ranges_bind(sparse_find(device, RECORD_IMAGE, HANDLE_BITS(binds->image)), binds->pBinds,
                    binds->bindCount);
    }
    for (uint32_t i = 0; i < info->imageBindCount; i++) {
        const VkSparseImageMemoryBindInfo *binds = &info->pImageBinds[i];
        const struct record *image = sparse_find(device, RECORD_IMAGE, HANDLE_BITS(binds->image));
        for (uint32_t j = 0; image && j < binds->bindCount; j++)
            region_bind(image, &binds->pBinds[j]);
    }
}

static VKAPI_ATTR VkResult VKAPI_CALL queue_bind_sparse(VkQueue queue, uint32_t count,
                                                        const VkBindSparseInfo *infos,
                                                        VkFence fence)
{
    struct device *device = device_of(queue);
    struct call call CALL_GUARDED;

    call_enter(&call, device, CALL_OTHER);
    const VkResult result = device->QueueBindSparse(queue, count, infos, fence);
    call_leave(&call);

    for (uint32_t i = 0; result == VK_SUCCESS && i < count; i++) {
        table_lock();
        sparse_record(device, &infos[i]);
        table_unlock();
    }
    sender_commit();
    return result;
}

const struct hook sparse_hooks[] = {
    HOOK(QueueBindSparse, queue_bind_sparse, HOOK_IF_RESOURCES),
    {0},
};
