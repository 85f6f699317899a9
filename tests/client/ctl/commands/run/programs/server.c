/*
 * A program that names nothing, and whose stacks differ only far from Vulkan. It loads weights of
 * 4 MiB, and a cache of as many MiB as its argument says. Then, for each line of its input, it
 * leaks a thumbnail, and makes and destroys a scratch buffer. Built with SHIFTED, its lines move.
 */
#include <stdio.h>
#include <stdlib.h>
#include <vulkan/vulkan_core.h>

#ifdef SHIFTED
#line 1000
#endif

#define APART __attribute__((noinline))
#define KIB ((VkDeviceSize)1 << 10)
#define MIB ((VkDeviceSize)1 << 20)

enum {
    WRAPPERS = 7
};

struct buffer {
    VkBuffer handle;
    VkDeviceMemory memory;
};

static VkDevice device;

static void require(int condition)
{
    if (!condition)
        abort();
}

// NOLINTNEXTLINE(misc-no-recursion): depth is the point
static APART struct buffer make_buffer(VkDeviceSize size, int wrappers)
{
    const VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
                                     .size = size,
                                     .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT};
    const VkMemoryAllocateInfo memory = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, size, 0};
    struct buffer buffer;

    if (wrappers)
        return make_buffer(size, wrappers - 1);
    require(vkCreateBuffer(device, &info, NULL, &buffer.handle) == VK_SUCCESS);
    require(vkAllocateMemory(device, &memory, NULL, &buffer.memory) == VK_SUCCESS);
    require(vkBindBufferMemory(device, buffer.handle, buffer.memory, 0) == VK_SUCCESS);
    return buffer;
}

static APART void load_weights(void)
{
    make_buffer(4 * MIB, WRAPPERS);
}

static APART void make_caches(VkDeviceSize size)
{
    make_buffer(2 * MIB, WRAPPERS);
    make_buffer(size, WRAPPERS);
}

static APART void serve_request(void)
{
    const struct buffer scratch = make_buffer(MIB, 0);

    make_buffer(256 * KIB, 0);
    vkDestroyBuffer(device, scratch.handle, NULL);
    vkFreeMemory(device, scratch.memory, NULL);
}

int main(int argc, char **argv)
{
    const VkInstanceCreateInfo instance_info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
    const VkDeviceQueueCreateInfo queue = {.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                           .queueCount = 1,
                                           .pQueuePriorities = &(float){1}};
    const VkDeviceCreateInfo device_info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                                            .queueCreateInfoCount = 1,
                                            .pQueueCreateInfos = &queue};
    VkInstance instance;
    VkPhysicalDevice gpu;
    char line[64];

    require(vkCreateInstance(&instance_info, NULL, &instance) == VK_SUCCESS);
    require(vkEnumeratePhysicalDevices(instance, &(uint32_t){1}, &gpu) >= VK_SUCCESS);
    require(vkCreateDevice(gpu, &device_info, NULL, &device) == VK_SUCCESS);
    load_weights();
    make_caches(strtoull(argc > 1 ? argv[1] : "1", NULL, 10) * MIB);
    for (int served = 0; printf("served %d.\n", served) > 0 && fflush(stdout) == 0 &&
                         fgets(line, sizeof(line), stdin);
         served++)
        serve_request();
    return 0;
}
