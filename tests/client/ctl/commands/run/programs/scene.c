/*
 * A program whose call stacks are known. It makes a block of 8 MiB with a buffer of 3 MiB in it,
 * and then follows its arguments: `crash`, `deep`, `threads`, `forks`, `tree`, `wait`, or the path
 * of a plugin. It frees nothing.
 */
#include <dlfcn.h>
#include <execinfo.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <vulkan/vulkan_core.h>

#define APART __attribute__((noinline))
#define MIB ((VkDeviceSize)1 << 20)

enum {
    THREADS = 4,
    ROUNDS = 100,
    DEPTH = 200,
    FORKS = 1000,
    CHILD_PATIENCE_S = 10,
    TREE_LEVELS = 14,
    TREE_TRUNK = 90,
};

static VkDevice device;

static void require(int condition)
{
    if (!condition)
        abort();
}

static inline __attribute__((always_inline)) VkDeviceMemory allocate(VkDeviceSize size)
{
    const VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, size, 0};
    VkDeviceMemory memory;
    require(vkAllocateMemory(device, &info, NULL, &memory) == VK_SUCCESS);
    return memory;
}

static APART VkDeviceMemory make_pool(void)
{
    return allocate(8 * MIB);
}

static APART VkBuffer make_mesh(void)
{
    const VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
                                     .size = 3 * MIB,
                                     .usage = VK_BUFFER_USAGE_VERTEX_BUFFER_BIT};
    VkBuffer buffer;
    require(vkCreateBuffer(device, &info, NULL, &buffer) == VK_SUCCESS);
    return buffer;
}

// NOLINTNEXTLINE(misc-no-recursion): depth is the point
static APART void descend(int depth)
{
    if (depth)
        descend(depth - 1);
    else
        allocate(MIB);
}

static APART void *work(void *unused)
{
    for (int i = 0; i < ROUNDS; i++)
        allocate(4096);
    return unused;
}

static void run_threads(void)
{
    pthread_t threads[THREADS];

    for (int i = 0; i < THREADS; i++)
        require(pthread_create(&threads[i], NULL, work, NULL) == 0);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}

static atomic_bool forking;

static void *churn(void *unused)
{
    while (forking)
        vkDestroyBuffer(device, make_mesh(), NULL);
    return unused;
}

/* Each child needs the locks of the linker, the unwinder and the locale. */
static void run_forks(void)
{
    pthread_t thread;
    int status;

    forking = true;
    require(pthread_create(&thread, NULL, churn, NULL) == 0);
    for (int i = 0; i < FORKS; i++) {
        const pid_t child = fork();
        if (child == 0) {
            void *frames[4];
            alarm(CHILD_PATIENCE_S);
            _exit(!dlopen("libresolv.so.2", RTLD_NOW) || !backtrace(frames, 4) ||
                  !setlocale(LC_ALL, "C.UTF-8"));
        }
        require(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    }
    forking = false;
    pthread_join(thread, NULL);
}

/* More different stacks, each with a buffer of 256 bytes, than the layer keeps. */
// NOLINTNEXTLINE(misc-no-recursion): so is this one's
static APART void branch(VkDeviceMemory pool, int levels)
{
    static VkDeviceSize offset = 4 * MIB;
    const VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
                                     .size = 256,
                                     .usage = VK_BUFFER_USAGE_VERTEX_BUFFER_BIT};
    VkBuffer buffer;

    if (levels > 0)
        branch(pool, levels - 1);
    if (levels > 0 && levels <= TREE_LEVELS)
        branch(pool, levels - 1);
    if (levels > 0)
        return;
    require(vkCreateBuffer(device, &info, NULL, &buffer) == VK_SUCCESS);
    require(vkBindBufferMemory(device, buffer, pool, offset) == VK_SUCCESS);
    offset += info.size;
}

static void run_plugin(const char *path, VkDeviceSize size)
{
    void *plugin = dlopen(path, RTLD_NOW);
    int (*run)(VkDevice, VkDeviceSize) = plugin ? dlsym(plugin, "plugin_run") : NULL;

    require(run && run(device, size) == 0);
    dlclose(plugin);
}

int main(int argc, char **argv)
{
    const VkInstanceCreateInfo instance_info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
    const VkDeviceQueueCreateInfo queue = {.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                           .queueCount = 1,
                                           .pQueuePriorities = &(float){1}};
    const VkDeviceCreateInfo device_info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                                            .queueCreateInfoCount = 1,
                                            .pQueueCreateInfos = &queue};
    VkInstance instance;
    VkPhysicalDevice gpu;

    require(vkCreateInstance(&instance_info, NULL, &instance) == VK_SUCCESS);
    require(vkEnumeratePhysicalDevices(instance, &(uint32_t){1}, &gpu) >= VK_SUCCESS);
    require(vkCreateDevice(gpu, &device_info, NULL, &device) == VK_SUCCESS);
    VkDeviceMemory pool = make_pool();
    require(vkBindBufferMemory(device, make_mesh(), pool, 0) == VK_SUCCESS);

    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "crash") == 0)
            raise(SIGKILL);
        else if (strcmp(argv[i], "deep") == 0)
            descend(DEPTH);
        else if (strcmp(argv[i], "threads") == 0)
            run_threads();
        else if (strcmp(argv[i], "forks") == 0)
            run_forks();
        else if (strcmp(argv[i], "tree") == 0)
            branch(pool, TREE_LEVELS + TREE_TRUNK);
        else if (strcmp(argv[i], "wait") == 0)
            require(puts("waiting") >= 0 && fflush(stdout) == 0 && getchar() != 0);
        else
            run_plugin(argv[i], (VkDeviceSize)i * MIB);
    }
    vkDestroyDevice(device, NULL);
    vkDestroyInstance(instance, NULL);
    return 0;
}
