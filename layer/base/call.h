/*
 * The intercepted call that a thread is in. The driver's callbacks leave much unsaid (the device,
 * the heap, whether memory is exportable, the handle as the program knows it); they learn it here,
 * and leave here what the hook wants to know from them.
 */
#pragma once

#include "layer/base/dispatch.h"
#include "layer/base/stack.h"

enum call_kind {
    CALL_OTHER,
    CALL_ALLOCATE,
    CALL_FREE,
    CALL_BIND,
    CALL_UNMAP, /* destroys a resource whose record had its range */
    CALL_CREATE,
    CALL_SWAPCHAIN
};

/* Each kind of call is a struct that starts with this. */
struct call {
    struct device *device;
    struct call *outer;
    enum call_kind kind;
};

struct range {
    uint64_t address, extent;
    bool internal_object;
};

struct allocate_call {
    struct call call;
    uint8_t heap;
    bool failure_reported;
    bool reported; /* by the memory report, with this id and size */
    uint64_t id, size;
    struct range range; /* extent 0: none was bound */
};

/* One resource, or one plane, that a call binds to memory. */
struct bind {
    uint64_t handle, memory, offset;
    uint64_t size; /* 0 until it is known */
    bool succeeded;
    uint64_t driver_handle;
    struct range range; /* extent 0: none was bound */
};

struct bind_call {
    struct call call;
    VkObjectType type;
    struct bind *binds;
    uint32_t count;
    uint32_t next; /* the bind that the driver should report next */
};

/* The first range that the driver bound for the new object. */
struct create_call {
    struct call call;
    VkObjectType type;
    uint64_t driver_handle, address;
};

struct swapchain_call {
    struct call call;
    bool counted; /* the driver told of the images' memory */
    bool failure_reported;
};

struct thread_state {
    struct call *call;
    struct device *last_device; /* may since have been destroyed */
};

/* initial-exec: the other models may call malloc on first use, and abort if that fails. */
extern _Thread_local struct thread_state this_thread __attribute__((tls_model("initial-exec")));

static inline void call_enter(struct call *call, struct device *device, enum call_kind kind)
{
    *call = (struct call){.device = device, .outer = this_thread.call, .kind = kind};
    this_thread = (struct thread_state){.call = call, .last_device = device};
}

static inline void call_leave(const struct call *call)
{
    this_thread.call = call->outer;
}

static inline void call_abandon(const void *call)
{
    if (this_thread.call == call)
        call_leave(call);
}

/*
 * For the variable that holds a call. A C++ program may throw from one of its callbacks, through
 * the driver and the hook. The unwinder is then loaded already, so the layer need not depend on it.
 */
#define CALL_GUARDED __attribute__((cleanup(call_abandon)))
__asm__(".weak _Unwind_Resume, __gcc_personality_v0");

/* This thread's call, if it is of that kind and on that device. */
static inline void *call_current(const struct device *device, enum call_kind kind)
{
    struct call *call = this_thread.call;
    return call && call->device == device && call->kind == kind ? call : NULL;
}

/* For a record's `stack`. Hold no lock. */
static inline uint16_t call_stack(const struct instance *instance)
{
    const bool wanted =
        instance->settings.stacks || atomic_load_explicit(&stack_is_ordered, memory_order_relaxed);
    return wanted ? (uint16_t)stack_capture() : 0;
}
