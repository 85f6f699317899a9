#include "client/ctl/output/object_type.h"

#include "common/util.h"

#include <inttypes.h>
#include <vulkan/vulkan_core.h>

static const struct {
    uint32_t type;
    const char *name;
} object_types[] = {
    {VK_OBJECT_TYPE_UNKNOWN, "unknown"},
    {VK_OBJECT_TYPE_INSTANCE, "VkInstance"},
    {VK_OBJECT_TYPE_PHYSICAL_DEVICE, "VkPhysicalDevice"},
    {VK_OBJECT_TYPE_DEVICE, "VkDevice"},
    {VK_OBJECT_TYPE_QUEUE, "VkQueue"},
    {VK_OBJECT_TYPE_SEMAPHORE, "VkSemaphore"},
    {VK_OBJECT_TYPE_COMMAND_BUFFER, "VkCommandBuffer"},
    {VK_OBJECT_TYPE_FENCE, "VkFence"},
    {VK_OBJECT_TYPE_DEVICE_MEMORY, "VkDeviceMemory"},
    {VK_OBJECT_TYPE_BUFFER, "VkBuffer"},
    {VK_OBJECT_TYPE_IMAGE, "VkImage"},
    {VK_OBJECT_TYPE_EVENT, "VkEvent"},
    {VK_OBJECT_TYPE_QUERY_POOL, "VkQueryPool"},
    {VK_OBJECT_TYPE_BUFFER_VIEW, "VkBufferView"},
    {VK_OBJECT_TYPE_IMAGE_VIEW, "VkImageView"},
    {VK_OBJECT_TYPE_SHADER_MODULE, "VkShaderModule"},
    {VK_OBJECT_TYPE_PIPELINE_CACHE, "VkPipelineCache"},
    {VK_OBJECT_TYPE_PIPELINE_LAYOUT, "VkPipelineLayout"},
    {VK_OBJECT_TYPE_RENDER_PASS, "VkRenderPass"},
    {VK_OBJECT_TYPE_PIPELINE, "VkPipeline"},
    {VK_OBJECT_TYPE_DESCRIPTOR_SET_LAYOUT, "VkDescriptorSetLayout"},
    {VK_OBJECT_TYPE_SAMPLER, "VkSampler"},
    {VK_OBJECT_TYPE_DESCRIPTOR_POOL, "VkDescriptorPool"},
    {VK_OBJECT_TYPE_DESCRIPTOR_SET, "VkDescriptorSet"},
    {VK_OBJECT_TYPE_FRAMEBUFFER, "VkFramebuffer"},
    {VK_OBJECT_TYPE_COMMAND_POOL, "VkCommandPool"},
    {VK_OBJECT_TYPE_SAMPLER_YCBCR_CONVERSION, "VkSamplerYcbcrConversion"},
    {VK_OBJECT_TYPE_DESCRIPTOR_UPDATE_TEMPLATE, "VkDescriptorUpdateTemplate"},
    {VK_OBJECT_TYPE_SURFACE_KHR, "VkSurfaceKHR"},
    {VK_OBJECT_TYPE_SWAPCHAIN_KHR, "VkSwapchainKHR"},
    {VK_OBJECT_TYPE_ACCELERATION_STRUCTURE_KHR, "VkAccelerationStructureKHR"},
    {VK_OBJECT_TYPE_ACCELERATION_STRUCTURE_NV, "VkAccelerationStructureNV"},
    {VK_OBJECT_TYPE_INDIRECT_COMMANDS_LAYOUT_NV, "VkIndirectCommandsLayoutNV"},
    /* Newer than the oldest headers that we build with. */
    {1000023000, "VkVideoSessionKHR"},
    {1000023001, "VkVideoSessionParametersKHR"},
    {1000396000, "VkMicromapEXT"},
    {1000482000, "VkShaderEXT"},
    {1000483000, "VkPipelineBinaryKHR"},
    {1000572000, "VkIndirectCommandsLayoutEXT"},
    {1000572001, "VkIndirectExecutionSetEXT"},
};

struct formatted object_type_name(uint32_t type)
{
    for (size_t i = 0; i < ARRAY_SIZE(object_types); i++)
        if (object_types[i].type == type)
            return format_text("%s", object_types[i].name);
    return format_text("VkObjectType(%" PRIu32 ")", type);
}
