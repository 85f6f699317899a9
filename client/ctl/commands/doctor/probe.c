#include "client/ctl/commands/doctor/probe.h"

#include "common/text.h"
#include "common/util.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <link.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vulkan_core.h>

enum {
    GPUS_MAX = 64,
    EXIT_PATIENCE_MS = 2000,
    EXIT_POLL_MS = 5,
};

/* ---- In the child ---- */

struct trial {
    int channel;
    struct probe_progress progress;
    PFN_vkGetInstanceProcAddr lookup;
    VkInstance instance;
};

#define VK(trial, function) ((PFN_##function)(trial)->lookup((trial)->instance, #function))

static void trial_announce(struct trial *trial, enum probe_step step)
{
    trial->progress.step = step;
    send(trial->channel, &trial->progress, sizeof(trial->progress), MSG_NOSIGNAL);
}

static void trial_require(struct trial *trial, VkResult result)
{
    if (result >= VK_SUCCESS)
        return;
    trial->progress.result = result;
    trial_announce(trial, trial->progress.step);
    _exit(EXIT_FAILURE);
}

static bool trial_finds_layer(const struct trial *trial)
{
    uint32_t count = 0;
    bool found = false;

    VK(trial, vkEnumerateInstanceLayerProperties)(&count, NULL);
    VkLayerProperties *layers = calloc(count + 1, sizeof(*layers));
    if (layers && VK(trial, vkEnumerateInstanceLayerProperties)(&count, layers) >= VK_SUCCESS)
        for (uint32_t i = 0; i < count; i++)
            found |= strcmp(layers[i].layerName, "VK_LAYER_VKMEM_accounting") == 0;
    free(layers);
    return found;
}

static int is_our_layer(struct dl_phdr_info *library, size_t size, void *data)
{
    (void)size, (void)data;
    return strstr(library->dlpi_name, "libVkLayer_vkmem.so") != NULL;
}

static void trial_create_instance(struct trial *trial)
{
    void *loader = dlopen("libvulkan.so.1", RTLD_NOW);
    trial->lookup = loader ? dlsym(loader, "vkGetInstanceProcAddr") : NULL;
    trial_require(trial, trial->lookup ? VK_SUCCESS : VK_ERROR_INITIALIZATION_FAILED);

    trial_announce(trial, PROBE_INSTANCE);
    trial->progress.layer_listed = trial_finds_layer(trial);
    const VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO,
                                           .pApplicationName = "vkmemctl doctor"};
    const VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                       .pApplicationInfo = &application};
    VkInstance instance;
    trial_require(trial, VK(trial, vkCreateInstance)(&info, NULL, &instance));
    trial->instance = instance;
    trial->progress.layer_loaded = dl_iterate_phdr(is_our_layer, NULL);
}

static VkPhysicalDevice trial_choose_gpu(struct trial *trial, uint32_t index)
{
    VkPhysicalDevice gpus[GPUS_MAX];
    uint32_t count = GPUS_MAX;
    VkPhysicalDeviceProperties properties;

    trial_announce(trial, PROBE_GPUS);
    trial_require(trial, VK(trial, vkEnumeratePhysicalDevices)(trial->instance, &count, gpus));
    trial_require(trial, index < count ? VK_SUCCESS : VK_ERROR_INCOMPATIBLE_DRIVER);
    trial->progress.gpu_count = count;
    VK(trial, vkGetPhysicalDeviceProperties)(gpus[index], &properties);
    text_clean(trial->progress.gpu_name, sizeof(trial->progress.gpu_name), properties.deviceName);
    return gpus[index];
}

static void trial_hold_memory(struct trial *trial, VkPhysicalDevice gpu)
{
    const float priority = 1;
    const VkDeviceQueueCreateInfo queue = {.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                           .queueCount = 1,
                                           .pQueuePriorities = &priority};
    const VkDeviceCreateInfo device_info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                                            .queueCreateInfoCount = 1,
                                            .pQueueCreateInfos = &queue};
    const VkMemoryAllocateInfo memory_info = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO,
                                              .allocationSize = PROBE_SIZE};
    VkDevice device;
    VkDeviceMemory memory;
    char nothing;

    trial_announce(trial, PROBE_DEVICE);
    trial_require(trial, VK(trial, vkCreateDevice)(gpu, &device_info, NULL, &device));
    trial_announce(trial, PROBE_MEMORY);
    trial_require(trial, VK(trial, vkAllocateMemory)(device, &memory_info, NULL, &memory));

    trial_announce(trial, PROBE_HOLDING);
    recv(trial->channel, &nothing, 1, 0);
    VK(trial, vkFreeMemory)(device, memory, NULL);
    VK(trial, vkDestroyDevice)(device, NULL);
}

static _Noreturn void trial_run(int channel, uint32_t gpu, bool with_layer)
{
    struct trial trial = {.channel = channel};

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    /* What a driver or another layer prints must not end up in our JSON. */
    dup2(STDERR_FILENO, STDOUT_FILENO);
    if (!with_layer)
        setenv("VKMEM_DISABLE", "1", 1);

    trial_create_instance(&trial);
    trial_hold_memory(&trial, trial_choose_gpu(&trial, gpu));
    _exit(EXIT_SUCCESS);
}

/* ---- In the parent ---- */

/* The wait is bounded: a process that is stuck in a GPU's kernel driver outlasts even SIGKILL. */
static void probe_reap(struct probe *probe)
{
    for (int waited = 0; probe->pid > 0 && waited < EXIT_PATIENCE_MS; waited += EXIT_POLL_MS) {
        int how = 0;
        if (waitpid(probe->pid, &how, WNOHANG) == 0) {
            poll(NULL, 0, EXIT_POLL_MS);
            continue;
        }
        probe->signal = WIFSIGNALED(how) ? WTERMSIG(how) : 0;
        probe->pid = 0;
    }
}

static enum probe_outcome probe_follow(struct probe *probe, uint64_t timeout_ns)
{
    const uint64_t deadline = clock_ns(CLOCK_MONOTONIC) + timeout_ns;

    for (uint64_t now; (now = clock_ns(CLOCK_MONOTONIC)) < deadline;) {
        struct pollfd channel = {.fd = probe->channel, .events = POLLIN};
        if (poll(&channel, 1, (int)min_u64((deadline - now) / NS_PER_MS + 1, INT_MAX)) <= 0)
            continue;

        struct probe_progress progress;
        if (recv(probe->channel, &progress, sizeof(progress), 0) != sizeof(progress)) {
            probe_reap(probe);
            return PROBE_CRASHED;
        }
        probe->progress = progress;
        if (progress.result)
            return PROBE_REFUSED;
        if (progress.step == PROBE_HOLDING)
            return PROBE_SUCCEEDED;
    }
    return PROBE_HUNG;
}

int probe_start(struct probe *probe, uint32_t gpu, bool with_layer, uint64_t timeout_ns)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;

    *probe = (struct probe){.channel = ends[0], .pid = fork()};
    if (probe->pid == 0) {
        close(ends[0]);
        trial_run(ends[1], gpu, with_layer);
    }
    const int error = probe->pid < 0 ? -errno : 0;
    close(ends[1]);
    if (error)
        close(ends[0]);
    else
        probe->outcome = probe_follow(probe, timeout_ns);
    return error;
}

void probe_finish(struct probe *probe)
{
    close(probe->channel);
    if (probe->outcome == PROBE_SUCCEEDED)
        probe_reap(probe);
    if (probe->pid > 0) {
        kill(probe->pid, SIGKILL);
        probe_reap(probe);
    }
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
