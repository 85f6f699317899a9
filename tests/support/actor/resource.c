/* Buffers and images. */
#include "tests/support/actor/object.h"

#define PAGE 65536
#define STRUCTURE_TYPE_BUFFER_USAGE_2 ((VkStructureType)1000470006)
#define STRUCTURE_TYPE_IMAGE_USAGE_2 ((VkStructureType)1000668002)
#define STRUCTURE_TYPE_BIND_STATUS ((VkStructureType)1000545002)

/* VkBufferUsageFlags2CreateInfo and VkBindMemoryStatus, which are newer than the headers. */
struct usage_2 {
    VkStructureType sType;
    const void *pNext;
    uint64_t usage;
};

struct bind_status {
    VkStructureType sType;
    const void *pNext;
    VkResult *pResult;
};

/* The first is the default. */
struct usage {
    const char *word;
    VkFlags flags;
};

static const struct usage buffer_usages[] = {
    {"storage", VK_BUFFER_USAGE_STORAGE_BUFFER_BIT},
    {"uniform", VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT},
    {"vertex", VK_BUFFER_USAGE_VERTEX_BUFFER_BIT},
    {"index", VK_BUFFER_USAGE_INDEX_BUFFER_BIT},
    {"transfer", VK_BUFFER_USAGE_TRANSFER_SRC_BIT},
    {"acceleration", VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR},
    {"descriptors", 0x10000000}, /* VK_BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT */
    {0},
};

static const struct usage image_usages[] = {
    {"sampled", VK_IMAGE_USAGE_SAMPLED_BIT},
    {"target", VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT},
    {"transfer", VK_IMAGE_USAGE_TRANSFER_DST_BIT},
    {0},
};

static VkFlags usage_of(const struct call *call, const struct usage *usages)
{
    struct call options = {0};
    VkFlags flags = 0;

    /* The labels come first, and may be any word. */
    for (size_t i = 0; call->words[3] && call->words[3 + i]; i++)
        options.words[i] = call->words[3 + i];
    for (const struct usage *usage = usages; usage->word; usage++)
        flags |= call_flag(&options, usage->word) ? usage->flags : 0;
    return flags ? flags : usages->flags;
}

static VkBufferCreateInfo describe_buffer(const struct call *call, const struct device *device,
                                          uint64_t size)
{
    return (VkBufferCreateInfo){
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
        .size = size,
        .usage = usage_of(call, buffer_usages) |
                 (device->has_addresses ? VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT : 0),
    };
}

static VkImageCreateInfo describe_image(const struct call *call)
{
    const uint32_t width = call_number(call, 1);
    return (VkImageCreateInfo){
        .sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO,
        .imageType = VK_IMAGE_TYPE_2D,
        .format = VK_FORMAT_R8G8B8A8_UNORM,
        .extent = {width, call_option(call, "height", width), 1},
        .mipLevels = 1,
        .arrayLayers = call_option(call, "layers", 1),
        .samples = VK_SAMPLE_COUNT_1_BIT,
        .usage = usage_of(call, image_usages),
    };
}

static VkResult add_resource(struct call *call, const struct object *object, VkResult result)
{
    static uint32_t numbered;
    char name[256];

    if (object_add_if_made(call, object, result) != VK_SUCCESS)
        return result;
    if (call_flag(call, "numbered")) {
        snprintf(name, sizeof(name), "%s %" PRIu32, call->words[0], numbered++);
        return object_set_name(object, name);
    }
    return call_flag(call, "named") ? object_set_name(object, call->words[0]) : result;
}

static uint64_t align_up(uint64_t size, uint64_t alignment)
{
    return (size + alignment - 1) / alignment * alignment;
}

static VkResult bind_buffers(const struct call *call, const struct device *device, uint32_t count,
                             VkBindBufferMemoryInfo *binds)
{
    VkResult result = VK_SUCCESS;

    if (!call_flag(call, "together")) {
        for (uint32_t i = 0; i < count && result == VK_SUCCESS; i++)
            result = vkBindBufferMemory(device->handle, binds[i].buffer, binds[i].memory,
                                        binds[i].memoryOffset);
        return result;
    }
    struct bind_status *statuses = allocate(count * sizeof(*statuses));
    VkResult *results = allocate(count * sizeof(*results));
    for (uint32_t i = 0; i < count && call_flag(call, "status"); i++) {
        statuses[i] = (struct bind_status){STRUCTURE_TYPE_BIND_STATUS, NULL, &results[i]};
        binds[i].pNext = &statuses[i];
    }
    result = vkBindBufferMemory2(device->handle, count, binds);
    free(statuses);
    free(results);
    return result;
}

static VkResult resource_buffer(struct call *call)
{
    const struct object *memory = object_find(call->words[2]);
    struct object object = {.device = memory->device, .type = VK_OBJECT_TYPE_BUFFER};
    VkDevice device = object.device->handle;
    VkBufferCreateInfo info = describe_buffer(call, object.device, call_number(call, 1));
    const struct usage_2 newer = {STRUCTURE_TYPE_BUFFER_USAGE_2, NULL, info.usage};
    if (call_flag(call, "usage2")) {
        info.pNext = &newer;
        info.usage = 0;
    }
    const uint32_t count = call_option(call, "count", 1);
    const uint64_t stride = call_option(call, "stride", align_up(info.size, 256));
    VkBindBufferMemoryInfo *binds = allocate(count * sizeof(*binds));
    VkResult result = VK_SUCCESS;

    for (uint32_t i = 0; i < count && result == VK_SUCCESS; i++) {
        result = add_resource(call, &object, vkCreateBuffer(device, &info, NULL, &object.buffer));
        binds[i] =
            (VkBindBufferMemoryInfo){VK_STRUCTURE_TYPE_BIND_BUFFER_MEMORY_INFO, NULL, object.buffer,
                                     memory->memory, call_number(call, 3) + i * stride};
    }
    const bool bind = result == VK_SUCCESS && !call_flag(call, "unbound");
    if (bind)
        result = bind_buffers(call, object.device, count, binds);
    free(binds);

    const VkBufferDeviceAddressInfo query = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_DEVICE_ADDRESS_INFO,
        .buffer = object.buffer,
    };
    VkDeviceAddress address = 0;
    if (bind && result == VK_SUCCESS && object.device->has_addresses)
        address = DEVICE_FUNCTION(object.device, vkGetBufferDeviceAddressKHR)(device, &query);
    call_reply(call, "0x%" PRIx64, address);
    return result;
}

static VkResult resource_image(struct call *call)
{
    const struct object *memory = object_find(call->words[2]);
    struct object object = {.device = memory->device, .type = VK_OBJECT_TYPE_IMAGE};
    VkDevice device = object.device->handle;
    VkImageCreateInfo info = describe_image(call);
    const struct usage_2 newer = {STRUCTURE_TYPE_IMAGE_USAGE_2, NULL, info.usage};
    if (call_flag(call, "usage2")) {
        info.pNext = &newer;
        info.usage = 0;
    }
    VkBindImageMemoryInfo bind = {
        .sType = VK_STRUCTURE_TYPE_BIND_IMAGE_MEMORY_INFO,
        .memory = memory->memory,
        .memoryOffset = call_number(call, 3),
    };
    VkMemoryRequirements needs = {0};
    VkResult result = VK_SUCCESS;

    for (uint64_t count = call_option(call, "count", 1); count && result == VK_SUCCESS; count--) {
        result = add_resource(call, &object, vkCreateImage(device, &info, NULL, &object.image));
        if (result != VK_SUCCESS)
            break;
        bind.image = object.image;
        vkGetImageMemoryRequirements(device, bind.image, &needs);
        result = call_flag(call, "together")
                     ? vkBindImageMemory2(device, 1, &bind)
                     : vkBindImageMemory(device, bind.image, bind.memory, bind.memoryOffset);
        bind.memoryOffset += call_option(call, "stride", align_up(needs.size, needs.alignment));
    }
    call_reply(call, "0x%" PRIx64 " %" PRIu64, object.handle, needs.size);
    return result;
}

static VkResult resource_planes(struct call *call)
{
    const struct object *memories[] = {object_find(call->words[2]), object_find(call->words[3])};
    struct object object = {.device = memories[0]->device, .type = VK_OBJECT_TYPE_IMAGE};
    VkDevice device = object.device->handle;
    VkImageCreateInfo info = describe_image(call);
    info.flags = VK_IMAGE_CREATE_DISJOINT_BIT;
    info.format = VK_FORMAT_G8_B8R8_2PLANE_420_UNORM;
    VkResult result =
        add_resource(call, &object, vkCreateImage(device, &info, NULL, &object.image));
    if (result != VK_SUCCESS)
        return result;

    VkBindImagePlaneMemoryInfo planes[2];
    VkBindImageMemoryInfo binds[2];
    VkMemoryRequirements2 needs[2];
    for (size_t i = 0; i < 2; i++) {
        const VkImagePlaneMemoryRequirementsInfo plane = {
            VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO, NULL,
            VK_IMAGE_ASPECT_PLANE_0_BIT << i};
        const VkImageMemoryRequirementsInfo2 question = {
            VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2, &plane, object.image};
        needs[i] = (VkMemoryRequirements2){VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2};
        vkGetImageMemoryRequirements2(device, &question, &needs[i]);
        planes[i] = (VkBindImagePlaneMemoryInfo){VK_STRUCTURE_TYPE_BIND_IMAGE_PLANE_MEMORY_INFO,
                                                 NULL, plane.planeAspect};
        binds[i] = (VkBindImageMemoryInfo){VK_STRUCTURE_TYPE_BIND_IMAGE_MEMORY_INFO, &planes[i],
                                           object.image, memories[i]->memory};
    }
    call_reply(call, "%" PRIu64 ", %" PRIu64, needs[0].memoryRequirements.size,
               needs[1].memoryRequirements.size);
    return vkBindImageMemory2(device, 2, binds);
}

/* The test driver takes any handle for one. */
static VkResult resource_video_session(struct call *call)
{
    static uint64_t last_handle;
    const struct object *memory = object_find(call->words[2]);
    const struct object object = {.device = memory->device,
                                  .type = VK_OBJECT_TYPE_VIDEO_SESSION_KHR,
                                  .handle = ++last_handle};
    const uint64_t half = call_number(call, 1) / 2;
    const VkBindVideoSessionMemoryInfoKHR binds[] = {
        {VK_STRUCTURE_TYPE_BIND_VIDEO_SESSION_MEMORY_INFO_KHR, NULL, 0, memory->memory, 0, half},
        {VK_STRUCTURE_TYPE_BIND_VIDEO_SESSION_MEMORY_INFO_KHR, NULL, 1, memory->memory, half, half},
    };

    return add_resource(
        call, &object,
        DEVICE_FUNCTION(object.device, vkBindVideoSessionMemoryKHR)(
            object.device->handle, (VkVideoSessionKHR)object.handle, ARRAY_SIZE(binds), binds));
}

static VkResult resource_tensor(struct call *call)
{
    VkDevice device = device_current()->handle;
    VkResult (*bind)(VkDevice, uint32_t, const void *) =
        (void *)vkGetDeviceProcAddr(device, "vkBindTensorMemoryARM");

    return bind ? bind(device, 1, call) : VK_ERROR_EXTENSION_NOT_PRESENT;
}

static VkResult resource_churn(struct call *call)
{
    const struct object *memory = object_find(call->words[2]);
    VkDevice device = memory->device->handle;
    const VkBufferCreateInfo info = describe_buffer(call, memory->device, call_number(call, 1));
    const uint64_t count = call_number(call, 0);
    const uint64_t cpu = clock_ns(CLOCK_THREAD_CPUTIME_ID), wall = clock_ns(CLOCK_MONOTONIC);
    VkResult result = VK_SUCCESS;

    for (uint64_t i = 0; i < count && result == VK_SUCCESS; i++) {
        VkBuffer buffer;
        if ((result = vkCreateBuffer(device, &info, NULL, &buffer)) != VK_SUCCESS)
            break;
        result = vkBindBufferMemory(device, buffer, memory->memory, 0);
        vkDestroyBuffer(device, buffer, NULL);
    }
    const uint64_t elapsed = clock_ns(CLOCK_MONOTONIC) - wall;
    call_reply(call, "%" PRIu64 " %" PRIu64 " %" PRIu64, count,
               clock_ns(CLOCK_THREAD_CPUTIME_ID) - cpu, elapsed);
    return result;
}

/* ---- Sparse ones ---- */

static VkResult bind_sparse(const struct device *device, VkBindSparseInfo info)
{
    VkQueue queue;
    info.sType = VK_STRUCTURE_TYPE_BIND_SPARSE_INFO;
    vkGetDeviceQueue(device->handle, 0, 0, &queue);
    VkResult result = vkQueueBindSparse(queue, 1, &info, VK_NULL_HANDLE);
    return result == VK_SUCCESS ? vkQueueWaitIdle(queue) : result;
}

static VkResult bind_pages(const struct object *buffer, const VkSparseMemoryBind *pages)
{
    const VkSparseBufferMemoryBindInfo binds = {buffer->buffer, 1, pages};
    return bind_sparse(buffer->device,
                       (VkBindSparseInfo){.bufferBindCount = 1, .pBufferBinds = &binds});
}

static VkResult resource_sparse(struct call *call)
{
    const struct object *memory = object_find(call->words[2]);
    struct object object = {.device = memory->device, .type = VK_OBJECT_TYPE_BUFFER};
    const VkBufferCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
        .flags = VK_BUFFER_CREATE_SPARSE_BINDING_BIT | VK_BUFFER_CREATE_SPARSE_RESIDENCY_BIT,
        .size = call_number(call, 1) * PAGE,
        .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT,
    };
    VkResult result = vkCreateBuffer(object.device->handle, &info, NULL, &object.buffer);
    if (add_resource(call, &object, result) == VK_SUCCESS)
        result = bind_pages(&object, &(VkSparseMemoryBind){.size = info.size});
    for (uint64_t offset = 0; result == VK_SUCCESS && offset < info.size; offset += PAGE)
        result = bind_pages(&object, &(VkSparseMemoryBind){offset, PAGE, memory->memory});
    return result;
}

static VkResult resource_pages(struct call *call)
{
    const VkSparseMemoryBind pages = {
        .resourceOffset = call_number(call, 1) * PAGE,
        .size = call_number(call, 2) * PAGE,
        .memory = call->words[3] ? object_find(call->words[3])->memory : VK_NULL_HANDLE,
        .memoryOffset = call_option(call, "offset", 0),
    };
    return bind_pages(object_find(call->words[0]), &pages);
}

static VkResult resource_sparse_image(struct call *call)
{
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_IMAGE};
    VkImageCreateInfo info = describe_image(call);
    info.flags = VK_IMAGE_CREATE_SPARSE_BINDING_BIT | VK_IMAGE_CREATE_SPARSE_RESIDENCY_BIT;
    return add_resource(call, &object,
                        vkCreateImage(object.device->handle, &info, NULL, &object.image));
}

static VkResult resource_tiles(struct call *call)
{
    const uint32_t tile = 128; /* the standard one, for four bytes a pixel */
    const struct object *image = object_find(call->words[0]);
    const uint32_t side = call_number(call, 3) * tile;
    const VkSparseImageMemoryBind region = {
        .subresource.aspectMask = VK_IMAGE_ASPECT_COLOR_BIT,
        .offset = {(int32_t)(call_number(call, 1) * tile), (int32_t)(call_number(call, 2) * tile)},
        .extent = {side, side, 1},
        .memory = call->words[4] ? object_find(call->words[4])->memory : VK_NULL_HANDLE,
    };
    const VkSparseImageMemoryBindInfo binds = {image->image, 1, &region};
    return bind_sparse(image->device,
                       (VkBindSparseInfo){.imageBindCount = 1, .pImageBinds = &binds});
}

const struct command resource_commands[] = {
    {"buffer", resource_buffer, 4,
     "LABEL SIZE MEMORY OFFSET "
     "[storage|uniform|vertex|index|transfer|acceleration|descriptors]...\n"
     "       [count=N] [stride=N] [named|numbered] [unbound] [usage2] [together [status]]",
     "Makes buffers and binds them one after another; `together`, in one call. `named` names\n"
     "    them LABEL, and `numbered` adds a number. Replies with the last one's GPU address,\n"
     "    or 0x0."},
    {"image", resource_image, 4,
     "LABEL WIDTH MEMORY OFFSET [sampled|target|transfer]... [height=N] [layers=N]\n"
     "      [count=N] [stride=N] [named] [usage2] [together]",
     "Likewise for images of four bytes a pixel. Replies with the last one's handle and size."},
    {"planes", resource_planes, 4, "LABEL WIDTH MEMORY MEMORY [named]",
     "Makes a disjoint image, binds a plane to each memory, and replies with their sizes."},
    {"video-session", resource_video_session, 3, "LABEL SIZE MEMORY [named]",
     "Binds one in two halves, given `video` and the test driver."},
    {"tensor", resource_tensor, 0, "", "Binds one, on the test driver."},
    {"churn", resource_churn, 3, "COUNT SIZE MEMORY",
     "Makes, binds and destroys a buffer COUNT times; replies as `storm` does."},
    {"sparse", resource_sparse, 3, "LABEL PAGES MEMORY",
     "Makes a sparse buffer, given `sparse`; unbinds all of it, and binds each page."},
    {"pages", resource_pages, 3, "LABEL FIRST COUNT [MEMORY [offset=N]]",
     "Binds pages of a sparse buffer, or unbinds them."},
    {"sparse-image", resource_sparse_image, 2, "LABEL WIDTH", "Makes one, given `sparse`."},
    {"tiles", resource_tiles, 4, "LABEL X Y SIDE [MEMORY]",
     "Binds a square of a sparse image's tiles, or unbinds it."},
    {0},
};
