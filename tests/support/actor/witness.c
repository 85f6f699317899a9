/* The program's own callbacks. They print only what is the same from one run to the next. */
#include "tests/support/actor/actor.h"

void witness_memory(const VkDeviceMemoryReportCallbackDataEXT *data, void *number)
{
    static const char *const kinds[] = {"allocate", "free", "import", "unimport", "failed"};
    bool has_size = data->type != VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_FREE_EXT &&
                    data->type != VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_UNIMPORT_EXT;
    printf("event callback=%u %s type=%d size=%" PRIu64 "\n", *(const unsigned *)number,
           kinds[data->type], data->objectType, has_size ? data->size : 0);
}

VkBool32 witness_message(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                         VkDebugUtilsMessageTypeFlagsEXT types,
                         const VkDebugUtilsMessengerCallbackDataEXT *data, void *unused)
{
    const VkDeviceAddressBindingCallbackDataEXT *binding = data->pNext;
    if (binding && binding->sType == VK_STRUCTURE_TYPE_DEVICE_ADDRESS_BINDING_CALLBACK_DATA_EXT)
        printf("event %s type=%d size=%" PRIu64 " flags=%" PRIu32 "\n",
               binding->bindingType == VK_DEVICE_ADDRESS_BINDING_TYPE_BIND_EXT ? "bind" : "unbind",
               data->objectCount ? data->pObjects[0].objectType : 0, binding->size, binding->flags);
    else
        printf("event message %s\n", data->pMessageIdName ? data->pMessageIdName : "");
    return VK_FALSE;
}
