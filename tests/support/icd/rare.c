/* What only the test driver has here: video sessions, tensors, and swapchains that can fail. */
#include "tests/support/icd/icd.h"

enum {
    IMAGES = 4,
    WIDTH_MAX = 16384,
};

static VkResult bind_session(VkDevice device, VkVideoSessionKHR session, uint32_t count,
                             const VkBindVideoSessionMemoryInfoKHR *binds)
{
    return VK_SUCCESS;
}

static void destroy_session(VkDevice device, VkVideoSessionKHR session,
                            const VkAllocationCallbacks *allocator)
{
}

static VkResult bind_tensors(VkDevice device, uint32_t count, const void *binds)
{
    return VK_SUCCESS;
}

static VkResult create_swapchains(VkDevice device, uint32_t count,
                                  const VkSwapchainCreateInfoKHR *infos,
                                  const VkAllocationCallbacks *allocator,
                                  VkSwapchainKHR *swapchains)
{
    static uint64_t last_handle;

    for (uint32_t i = 0; i < count; i++) {
        if (infos[i].imageExtent.width > WIDTH_MAX)
            return VK_ERROR_OUT_OF_DEVICE_MEMORY;
        swapchains[i] = (VkSwapchainKHR)++last_handle;
    }
    return VK_SUCCESS;
}

static VkResult create_swapchain(VkDevice device, const VkSwapchainCreateInfoKHR *info,
                                 const VkAllocationCallbacks *allocator, VkSwapchainKHR *swapchain)
{
    return create_swapchains(device, 1, info, allocator, swapchain);
}

static void destroy_swapchain(VkDevice device, VkSwapchainKHR swapchain,
                              const VkAllocationCallbacks *allocator)
{
}

static VkResult list_images(VkDevice device, VkSwapchainKHR swapchain, uint32_t *count,
                            VkImage *images)
{
    *count = IMAGES;
    for (uint64_t i = 0; images && i < IMAGES; i++)
        images[i] = (VkImage)((uint64_t)swapchain << 32 | i);
    return VK_SUCCESS;
}

const struct function rare_functions[] = {
    FUNCTION(vkBindVideoSessionMemoryKHR, bind_session),
    FUNCTION(vkDestroyVideoSessionKHR, destroy_session),
    {"vkBindTensorMemoryARM", (PFN_vkVoidFunction)bind_tensors},
    FUNCTION(vkCreateSwapchainKHR, create_swapchain),
    FUNCTION(vkCreateSharedSwapchainsKHR, create_swapchains),
    FUNCTION(vkDestroySwapchainKHR, destroy_swapchain),
    FUNCTION(vkGetSwapchainImagesKHR, list_images),
    {0},
};
