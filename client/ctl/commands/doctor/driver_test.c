#include "client/ctl/commands/doctor/driver_test.h"

#include "client/ctl/commands/doctor/listener.h"
#include "common/util.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define SMALL (UINT64_C(1) << 20)
/* The first fits in a GPU's address space, so it gets further into a driver than the second. */
#define VAST (UINT64_C(1) << 46)
#define ABSURD (UINT64_C(1) << 62)

#define OPAQUE VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT
#define DMA_BUF VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT
#define HOST VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT

/* ---- In the worker ---- */

struct step_context {
    struct session session;
    bool with_report;
    struct memory_request request;
    struct step_result outcome;
};

static bool context_note(struct step_context *context, VkResult result)
{
    context->outcome.results[context->outcome.calls++] = result;
    return result == VK_SUCCESS;
}

static bool context_acquire(struct step_context *context, VkResult result,
                            const VkDeviceMemory *memory)
{
    const bool lazy = context->session.memory.memoryTypes[context->request.type].propertyFlags &
                      VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT;
    struct reported_memory reported;

    if (!context_note(context, result))
        return false;
    if (context->with_report &&
        (!listener_await(*memory, &reported) ||
         (reported.size < SMALL && context->request.size == SMALL && !lazy)))
        context->outcome.misreported = true;
    return true;
}

static void context_release(struct step_context *context, VkDeviceMemory memory)
{
    VK(&context->session, vkFreeMemory)
    (context->session.device, memory, context->request.allocator);
    if (context->with_report && !listener_await(memory, NULL))
        context->outcome.misreported = true;
}

static void try_allocating(struct step_context *context)
{
    VkDeviceMemory memory;

    if (context_acquire(context, session_allocate(&context->session, &context->request, &memory),
                        &memory))
        context_release(context, memory);
}

static void try_sharing(struct step_context *context)
{
    const struct session *session = &context->session;
    VkDeviceMemory made;
    VkDeviceMemory imported;
    int fd = -1;

    if (!context_acquire(context, session_allocate(session, &context->request, &made), &made))
        return;
    const bool shared =
        context_note(context, session_export(session, &context->request, made, &fd)) &&
        context_acquire(context, session_import(session, &context->request, fd, &imported),
                        &imported);
    context_release(context, made);
    if (shared)
        context_release(context, imported);
}

static void try_bad_import(struct step_context *context)
{
    const int fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
    VkDeviceMemory memory;

    if (context_acquire(context, session_import(&context->session, &context->request, fd, &memory),
                        &memory))
        context_release(context, memory);
}

static void try_host_import(struct step_context *context)
{
    const struct session *session = &context->session;
    VkMemoryHostPointerPropertiesEXT fitting = {
        .sType = VK_STRUCTURE_TYPE_MEMORY_HOST_POINTER_PROPERTIES_EXT};
    void *pointer = aligned_alloc(SMALL, SMALL);
    VkDeviceMemory memory;

    if (pointer &&
        context_note(context, VK(session, vkGetMemoryHostPointerPropertiesEXT)(
                                  session->device, HOST, pointer, &fitting)) &&
        (fitting.memoryTypeBits >> context->request.type & 1) &&
        context_acquire(context, session_import_host(session, &context->request, pointer, &memory),
                        &memory))
        context_release(context, memory);
    free(pointer);
}

static VKAPI_ATTR void *VKAPI_CALL refuse(void *data, size_t size, size_t alignment,
                                          VkSystemAllocationScope scope)
{
    (void)data, (void)size, (void)alignment, (void)scope;
    return NULL;
}

static VKAPI_ATTR void *VKAPI_CALL refuse_more(void *data, void *old, size_t size, size_t alignment,
                                               VkSystemAllocationScope scope)
{
    (void)old;
    return refuse(data, size, alignment, scope);
}

static VKAPI_ATTR void VKAPI_CALL free_nothing(void *data, void *pointer)
{
    (void)data, (void)pointer;
}

static const VkAllocationCallbacks refusing_allocator = {
    .pfnAllocation = refuse, .pfnReallocation = refuse_more, .pfnFree = free_nothing};

static const struct exercise {
    const char *name;
    void (*run)(struct step_context *context);
    struct memory_request request;
} exercises[] = {
    {"allocating 1 MiB", try_allocating, {.size = SMALL}},
    {"sharing an opaque descriptor", try_sharing, {.size = SMALL, .handle_type = OPAQUE}},
    {"sharing a dma-buf", try_sharing, {.size = SMALL, .handle_type = DMA_BUF}},
    {"importing host memory", try_host_import, {.size = SMALL, .handle_type = HOST}},
    {"importing a bad opaque descriptor", try_bad_import, {.size = SMALL, .handle_type = OPAQUE}},
    {"importing a bad dma-buf", try_bad_import, {.size = SMALL, .handle_type = DMA_BUF}},
    {"allocating too much", try_allocating, {.size = VAST}},
    {"allocating far too much", try_allocating, {.size = ABSURD}},
    {"allocating too much to export", try_allocating, {.size = VAST, .handle_type = OPAQUE}},
    {"allocating too large a dma-buf", try_allocating, {.size = VAST, .handle_type = DMA_BUF}},
    {"allocating with no host memory left",
     try_allocating,
     {.size = SMALL, .allocator = &refusing_allocator}},
};

/* The first step creates the device, and the last destroys it. The others are exercises. */
static const struct exercise *step_exercise(uint32_t step)
{
    return &exercises[(step - 1) % ARRAY_SIZE(exercises)];
}

static uint32_t step_memory_type(uint32_t step)
{
    return (step - 1) / (uint32_t)ARRAY_SIZE(exercises);
}

static void context_perform(struct step_context *context, uint32_t step, uint32_t step_count)
{
    const struct exercise *exercise = step_exercise(step);

    context->request = exercise->request;
    context->request.type = step_memory_type(step);
    if (step == step_count - 1)
        VK(&context->session, vkDestroyDevice)(context->session.device, NULL);
    else if (!(context->request.handle_type & ~context->session.handle_types))
        exercise->run(context);
}

static void driver_test_work(int channel, const void *argument)
{
    const struct driver_test *test = argument;
    struct step_context context = {.with_report = test->with_report};

    const VkResult started =
        session_start(&context.session, test->gpu, context.with_report ? listener_on_event : NULL);
    const uint32_t step_count = started == VK_SUCCESS ? 2 + context.session.memory.memoryTypeCount *
                                                                (uint32_t)ARRAY_SIZE(exercises)
                                                      : 1;

    for (uint32_t step = test->step; step < step_count; step++) {
        context.outcome = (struct step_result){.step = step, .step_count = step_count};
        if (step == 0)
            context_note(&context, started);
        else
            context_perform(&context, step, step_count);
        send(channel, &context.outcome, sizeof(context.outcome), MSG_NOSIGNAL);
    }
}

/* ---- In the parent ---- */

void driver_test_end(struct driver_test *test)
{
    if (test->running)
        worker_finish(&test->worker, false);
    test->running = false;
}

int driver_test_next(struct driver_test *test, struct step_result *outcome)
{
    if (test->over)
        return 0;
    if (!test->running) {
        const int error = worker_start(&test->worker, test->with_layer, driver_test_work, test);
        if (error)
            return error;
        test->running = true;
    }

    *outcome = (struct step_result){.step = test->step, .step_count = test->step_count};
    outcome->event = worker_receive(&test->worker, outcome, sizeof(*outcome), test->timeout_ns);
    if (outcome->event != WORKER_SPOKE) {
        outcome->signal = test->worker.signal;
        driver_test_end(test);
    }
    test->step_count = outcome->step_count;
    test->over = ++test->step >= test->step_count || outcome->event == WORKER_HUNG;
    return 1;
}

static bool outcome_is_exercise(const struct step_result *outcome)
{
    return outcome->step > 0 && outcome->step < outcome->step_count - 1;
}

struct formatted step_result_name(const struct step_result *outcome)
{
    if (!outcome_is_exercise(outcome))
        return format_text("%s a device", outcome->step ? "destroying" : "creating");
    return format_text("%s in memory type %" PRIu32, step_exercise(outcome->step)->name,
                       step_memory_type(outcome->step));
}

struct formatted step_result_describe(const struct step_result *outcome)
{
    struct formatted text = format_text("gives VkResult");
    bool succeeded = true;

    if (outcome->event == WORKER_HUNG)
        return format_text("hangs");
    if (outcome->event == WORKER_ENDED)
        return format_text("crashes (%s)",
                           outcome->signal ? strsignal(outcome->signal) : "it exits");
    for (uint32_t i = 0; i < min_u64(outcome->calls, DRIVER_TEST_CALLS_MAX); i++) {
        text = format_text("%s%s %" PRId32, text.text, i ? "," : "", outcome->results[i]);
        succeeded &= outcome->results[i] == VK_SUCCESS;
    }
    return succeeded ? format_text(outcome->calls ? "succeeds" : "gives no result") : text;
}

bool step_result_is_refusal(const struct step_result *outcome)
{
    return outcome_is_exercise(outcome) && step_exercise(outcome->step)->request.size > SMALL &&
           outcome->calls && outcome->results[0] < VK_SUCCESS;
}
