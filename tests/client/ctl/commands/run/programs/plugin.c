/* Built twice, with different names for its function. Both then load at the same address. */
#include <vulkan/vulkan_core.h>

#define EXPORTED __attribute__((visibility("default")))

EXPORTED int plugin_run(VkDevice device, VkDeviceSize size);

static __attribute__((noinline)) int FUNCTION(VkDevice device, VkDeviceSize size)
{
    const VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, size, 0};
    VkDeviceMemory memory;
    return vkAllocateMemory(device, &info, NULL, &memory) == VK_SUCCESS;
}

int plugin_run(VkDevice device, VkDeviceSize size)
{
    return !FUNCTION(device, size);
}
