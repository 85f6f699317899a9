/* VK_EXT_device_address_binding_report: the address map, and internal memory seen only there. */
#pragma once

#include "layer/base/call.h"
#include "layer/table/record.h"

/* For any thread. `user_data` is the struct instance. */
VKAPI_ATTR VkBool32 VKAPI_CALL binding_on_message(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                                                  VkDebugUtilsMessageTypeFlagsEXT types,
                                                  const VkDebugUtilsMessengerCallbackDataEXT *data,
                                                  void *user_data);

/* The rest need the table's lock. */

static inline void binding_map(struct record *record, const struct range *range)
{
    record->address = range->address;
    record->extent = range->extent;
    record_set(record, WIRE__FLAG__FLAG_MAPPED |
                           (range->internal_object ? WIRE__FLAG__FLAG_INTERNAL_OBJECT : 0));
}

/* Records the range of something that allocates nothing, and has no record as a resource. */
void binding_add_placed_range(struct device *device, VkObjectType type, const struct bind *bind);

/* Tells of memory that has just been mapped, which shows that older ranges there have ended. */
void binding_displace(const struct record *newer);

/* Ends, and returns, the range that another thread reported for memory still being allocated. */
struct range binding_take_early(const struct device *device, uint64_t memory);

/*
 * Gives the range bound during a create call the handle that the program got, which differs under a
 * layer that wraps handles. A resource's is a sparse reservation. No UNBIND ends that, since one
 * for all its pages looks the same: binding_end_reservation() does.
 */
void binding_adopt(const struct create_call *call, uint64_t handle);
void binding_end_reservation(const struct device *device, VkObjectType type, uint64_t handle);
