/* Leaves a Vulkan call from inside a callback, as a C++ exception would. */
#include "tests/support/actor/actor.h"

#include <setjmp.h>
#include <unwind.h>

/* So deep that later commands do not write over what is left there. */
#define DEPTH (256 * 1024)

static jmp_buf catcher;

static _Unwind_Reason_Code on_frame(int version, _Unwind_Action actions,
                                    _Unwind_Exception_Class class,
                                    struct _Unwind_Exception *exception,
                                    struct _Unwind_Context *context, void *unused)
{
    if (actions & _UA_END_OF_STACK)
        longjmp(catcher, 1);
    return _URC_NO_REASON;
}

static void *throw_instead(void *unused, size_t size, size_t alignment,
                           VkSystemAllocationScope scope)
{
    static struct _Unwind_Exception exception;

    _Unwind_ForcedUnwind(&exception, on_frame, NULL);
    die("cannot unwind");
}

__attribute__((noinline)) static void allocate_deep_down(const struct device *device)
{
    const VkAllocationCallbacks allocator = {.pfnAllocation = throw_instead};
    const VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, 4096, 0};
    VkDeviceMemory memory[DEPTH / sizeof(VkDeviceMemory)];

    vkAllocateMemory(device->handle, &info, &allocator, memory);
}

__attribute__((noinline)) static void spoil_stack(void)
{
    volatile uint8_t rubbish[2 * DEPTH];

    for (size_t i = 0; i < sizeof(rubbish); i++)
        rubbish[i] = 0x55;
}

static VkResult unwind_allocation(struct call *call)
{
    if (setjmp(catcher) == 0) {
        allocate_deep_down(device_current());
        die("the driver did not call the allocator");
    }
    spoil_stack();
    return VK_SUCCESS;
}

const struct command unwind_commands[] = {
    {"throw", unwind_allocation, 0, "",
     "Unwinds out of vkAllocateMemory from the allocator's callback, and spoils that stack."},
    {0},
};
