/*
 * Places buffers and images through VulkanMemoryAllocator, destroys a third of them, prints the
 * allocator's own statistics as JSON, and stays until its input ends.
 * Usage: vma_program round|odd    (the sizes of the buffers)
 *        vma_program budget       (instead, fills a cache as far as the budget allows, and ends)
 */
#define VMA_IMPLEMENTATION
#define VMA_VULKAN_VERSION 1001000
#include VMA_HEADER

#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <cstring>

enum {
    COUNT = 450,
    DEDICATED_EVERY = 100,
    CACHE_ITEMS = 100,
    CACHE_ITEM_SIZE = 8 << 20,
};

struct resource {
    VkBuffer buffer;
    VkImage image;
    VmaAllocation allocation;
    VkDeviceSize size; /* of a buffer, as it was created */
    const char *kind;
};

static void check(VkResult result)
{
    if (result != VK_SUCCESS) {
        fprintf(stderr, "a Vulkan call failed with %d\n", result);
        exit(EXIT_FAILURE);
    }
}

static VmaAllocator allocator_new(bool reads_budget)
{
    VkApplicationInfo application = {VK_STRUCTURE_TYPE_APPLICATION_INFO};
    VkInstanceCreateInfo instance = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
    VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO};
    VkDeviceCreateInfo device = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO};
    VmaAllocatorCreateInfo info = {};
    VmaAllocator allocator;
    const char *const budget_extension = VK_EXT_MEMORY_BUDGET_EXTENSION_NAME;
    const float priority = 1;
    uint32_t count = 1;

    info.vulkanApiVersion = application.apiVersion = VK_API_VERSION_1_1;
    instance.pApplicationInfo = &application;
    check(vkCreateInstance(&instance, nullptr, &info.instance));
    check(vkEnumeratePhysicalDevices(info.instance, &count, &info.physicalDevice));
    queue.queueCount = device.queueCreateInfoCount = 1;
    queue.pQueuePriorities = &priority;
    device.pQueueCreateInfos = &queue;
    if (reads_budget) {
        device.enabledExtensionCount = 1;
        device.ppEnabledExtensionNames = &budget_extension;
        info.flags = VMA_ALLOCATOR_CREATE_EXT_MEMORY_BUDGET_BIT;
    }
    check(vkCreateDevice(info.physicalDevice, &device, nullptr, &info.device));
    info.preferredLargeHeapBlockSize = 32 << 20;
    check(vmaCreateAllocator(&info, &allocator));
    return allocator;
}

static void make_buffer(VmaAllocator allocator, resource *made, VkBufferUsageFlags usage,
                        const VmaAllocationCreateInfo &placing)
{
    VkBufferCreateInfo info = {VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO};

    info.size = made->size;
    info.usage = usage;
    check(vmaCreateBuffer(allocator, &info, &placing, &made->buffer, &made->allocation, nullptr));
}

static void make_image(VmaAllocator allocator, resource *made, VkImageUsageFlags usage,
                       const VmaAllocationCreateInfo &placing)
{
    VkImageCreateInfo info = {VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO};

    info.imageType = VK_IMAGE_TYPE_2D;
    info.format = VK_FORMAT_R8G8B8A8_UNORM;
    info.extent = {32U + rand() % 400, 32U + rand() % 400, 1};
    info.mipLevels = 1 + rand() % 5;
    info.arrayLayers = 1 + rand() % 2;
    info.samples = VK_SAMPLE_COUNT_1_BIT;
    info.usage = usage;
    check(vmaCreateImage(allocator, &info, &placing, &made->image, &made->allocation, nullptr));
}

static resource resource_new(VmaAllocator allocator, int index, bool odd)
{
    static const struct {
        const char *kind;
        VkBufferUsageFlags buffer;
        VkImageUsageFlags image;
        VmaAllocationCreateFlags flags;
    } uses[] = {
        {"geometry", VK_BUFFER_USAGE_VERTEX_BUFFER_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT, 0, 0},
        {"shader_data", VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT, 0, 0},
        {"staging", VK_BUFFER_USAGE_TRANSFER_SRC_BIT, 0,
         VMA_ALLOCATION_CREATE_HOST_ACCESS_SEQUENTIAL_WRITE_BIT},
        {"textures", 0, VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT, 0},
        {"render_targets", 0, VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT, 0},
    };
    const auto &use = uses[rand() % (sizeof(uses) / sizeof(*uses))];
    VmaAllocationCreateInfo placing = {};
    resource made = {};

    placing.usage = VMA_MEMORY_USAGE_AUTO;
    placing.flags =
        use.flags | (index % DEDICATED_EVERY ? 0 : VMA_ALLOCATION_CREATE_DEDICATED_MEMORY_BIT);
    made.kind = use.kind;
    made.size = odd ? 1 + rand() % 400000 : 4096 * (1 + rand() % 100);
    if (use.buffer)
        make_buffer(allocator, &made, use.buffer, placing);
    else
        make_image(allocator, &made, use.image, placing);
    return made;
}

static void print_statistics(VmaAllocator allocator, const resource *resources)
{
    VmaTotalStatistics statistics;
    uint64_t padding = 0;
    const char *comma = "";

    printf("{\"places\": [");
    for (const resource *each = resources; each < resources + COUNT; each++) {
        if (!each->allocation)
            continue;
        VmaAllocationInfo info;
        vmaGetAllocationInfo(allocator, each->allocation, &info);
        const uint64_t size = each->buffer ? each->size : info.size;
        printf("%s[\"0x%" PRIx64 "\", %" PRIu64 ", %" PRIu64 ", \"%s\"]", comma,
               (uint64_t)info.deviceMemory, info.offset, size, each->kind);
        padding += info.size - size;
        comma = ", ";
    }
    vmaCalculateStatistics(allocator, &statistics);
    const VmaStatistics &total = statistics.total.statistics;
    printf("], \"blocks\": %u, \"block_bytes\": %" PRIu64 ", \"count\": %u, \"bytes\": %" PRIu64
           ", \"padding\": %" PRIu64 "}\n",
           total.blockCount, total.blockBytes, total.allocationCount, total.allocationBytes,
           padding);
    fflush(stdout);
}

/* As an engine sizes its cache of textures: three quarters of the budget, if it needs so much. */
static void fill_cache(VmaAllocator allocator)
{
    VmaAllocationCreateInfo placing = {};
    VmaBudget budgets[VK_MAX_MEMORY_HEAPS];
    resource made = {};
    int count = 0;

    made.size = CACHE_ITEM_SIZE;
    placing.requiredFlags = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT;
    for (; count < CACHE_ITEMS; count++) {
        vmaGetHeapBudgets(allocator, budgets);
        if (budgets[0].statistics.allocationBytes + made.size > budgets[0].budget / 4 * 3)
            break;
        make_buffer(allocator, &made, VK_BUFFER_USAGE_STORAGE_BUFFER_BIT, placing);
    }
    printf("budget %" PRIu64 " MiB: cached %d of %d\n", budgets[0].budget >> 20, count, CACHE_ITEMS);
}

int main(int argc, char **argv)
{
    static resource resources[COUNT];
    const bool reads_budget = argc > 1 && strcmp(argv[1], "budget") == 0;
    VmaAllocator allocator = allocator_new(reads_budget);

    if (reads_budget) {
        fill_cache(allocator);
        return EXIT_SUCCESS;
    }
    for (int i = 0; i < COUNT; i++)
        resources[i] = resource_new(allocator, i, argc > 1 && strcmp(argv[1], "odd") == 0);
    for (int i = 0; i < COUNT; i += 3) {
        if (resources[i].buffer)
            vmaDestroyBuffer(allocator, resources[i].buffer, resources[i].allocation);
        else
            vmaDestroyImage(allocator, resources[i].image, resources[i].allocation);
        resources[i] = {};
    }
    print_statistics(allocator, resources);
    while (getchar() != EOF)
        continue;
    return EXIT_SUCCESS;
}
