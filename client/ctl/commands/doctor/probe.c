#include "client/ctl/commands/doctor/probe.h"

#include "client/ctl/launch/loader.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* ---- In the worker ---- */

struct attempt {
    int channel;
    struct probe_progress progress;
};

/* Announces the next step, or the failure of this one, which ends the worker. */
static void attempt_advance(struct attempt *attempt, VkResult result)
{
    if (result < VK_SUCCESS)
        attempt->progress.result = result;
    else
        attempt->progress.step++;
    send(attempt->channel, &attempt->progress, sizeof(attempt->progress), MSG_NOSIGNAL);
    if (result < VK_SUCCESS)
        _exit(EXIT_FAILURE);
}

static bool loader_lists_layer(const struct session *session)
{
    uint32_t count = 0;
    bool found = false;

    VK(session, vkEnumerateInstanceLayerProperties)(&count, NULL);
    VkLayerProperties *layers = calloc(count + 1, sizeof(*layers));
    if (layers && VK(session, vkEnumerateInstanceLayerProperties)(&count, layers) >= VK_SUCCESS)
        for (uint32_t i = 0; i < count; i++)
            found |= strcmp(layers[i].layerName, LOADER_LAYER_NAME) == 0;
    free(layers);
    return found;
}

static void probe_work(int channel, const void *gpu)
{
    struct attempt attempt = {.channel = channel};
    struct session session;
    VkDeviceMemory memory;
    char nothing;

    attempt_advance(&attempt, session_load(&session));
    attempt.progress.layer_listed = loader_lists_layer(&session);
    VkResult result = session_create_instance(&session);
    attempt.progress.layer_loaded = loader_has_layer();
    attempt_advance(&attempt, result);

    result = session_choose_gpu(&session, *(const uint32_t *)gpu);
    attempt.progress.gpu_count = session.gpu_count;
    attempt.progress.gpu = session.facts;
    attempt_advance(&attempt, result);
    attempt_advance(&attempt, session_create_device(&session, NULL));
    attempt_advance(&attempt, session_allocate(
                                  &session, &(struct memory_request){.size = PROBE_SIZE}, &memory));

    recv(channel, &nothing, 1, 0);
    VK(&session, vkFreeMemory)(session.device, memory, NULL);
    VK(&session, vkDestroyDevice)(session.device, NULL);
}

/* ---- In the parent ---- */

static enum probe_outcome probe_follow(struct probe *probe, uint64_t timeout_ns)
{
    while (!probe->progress.result && probe->progress.step != PROBE_HOLDING) {
        const enum worker_event event =
            worker_receive(&probe->worker, &probe->progress, sizeof(probe->progress), timeout_ns);
        if (event != WORKER_SPOKE)
            return event == WORKER_HUNG ? PROBE_HUNG : PROBE_CRASHED;
    }
    return probe->progress.result ? PROBE_REFUSED : PROBE_SUCCEEDED;
}

int probe_start(struct probe *probe, uint32_t gpu, bool with_layer, uint64_t timeout_ns)
{
    *probe = (struct probe){0};
    const int error = worker_start(&probe->worker, with_layer, probe_work, &gpu);
    if (!error)
        probe->outcome = probe_follow(probe, timeout_ns);
    return error;
}

void probe_finish(struct probe *probe)
{
    worker_finish(&probe->worker, probe->outcome == PROBE_SUCCEEDED);
}

const char *probe_step_name(const struct probe *probe)
{
    static const char *const names[] = {
        [PROBE_LOADER] = "loading libvulkan.so.1",   [PROBE_INSTANCE] = "vkCreateInstance",
        [PROBE_GPUS] = "vkEnumeratePhysicalDevices", [PROBE_DEVICE] = "vkCreateDevice",
        [PROBE_MEMORY] = "vkAllocateMemory",         [PROBE_HOLDING] = "holding memory",
    };
    return names[probe->progress.step];
}
