#pragma once

#include "common/format.h"

/* A VkObjectType as Vulkan names its handle: "VkBuffer". */
struct formatted object_type_name(uint32_t type);
