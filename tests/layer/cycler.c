/*
 * cycler COUNT: so many times, loads the Vulkan loader, uses a device, and unloads it all. Prints
 * as JSON how much the process grew over the last nine tenths of that. Then it holds 1 MiB until
 * its input ends.
 */
#include <dirent.h>
#include <dlfcn.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

#define CALL(name) ((PFN_##name)dlsym(loader, #name))

struct footprint {
    long descriptors, threads, heap, mapped;
};

static void check(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "cycler: cannot %s\n", what);
        exit(1);
    }
}

static long count_entries(const char *path)
{
    DIR *folder = opendir(path);
    check(folder, "read /proc");
    long count = 0;
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

static struct footprint measure(void)
{
    /* A thread stays in /proc for a moment after it has been joined. */
    usleep(50000);
    char pages[32];
    FILE *statm = fopen("/proc/self/statm", "r");
    check(statm && fgets(pages, sizeof(pages), statm), "read /proc");
    fclose(statm);
    struct footprint footprint = {count_entries("/proc/self/fd"), count_entries("/proc/self/task")};
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
    /* A sanitizer holds on to freed memory, and finds leaks by itself. */
    footprint.heap = (long)mallinfo2().uordblks;
    footprint.mapped = strtol(pages, NULL, 10) * getpagesize();
#endif
    return footprint;
}

static void cycle(bool hold)
{
    static const VkInstanceCreateInfo instance_info = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
    static const float priority = 1;
    static const VkDeviceQueueCreateInfo queue = {
        .sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
        .queueCount = 1,
        .pQueuePriorities = &priority,
    };
    static const VkDeviceCreateInfo device_info = {
        .sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
        .queueCreateInfoCount = 1,
        .pQueueCreateInfos = &queue,
    };
    static const VkMemoryAllocateInfo memory_info = {
        .sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO,
        .allocationSize = 1 << 20,
    };
    VkInstance instance;
    VkPhysicalDevice gpu;
    VkDevice device;
    VkDeviceMemory memory;
    void *loader = dlopen("libvulkan.so.1", RTLD_NOW);
    check(loader, "load the loader");
    check(CALL(vkCreateInstance)(&instance_info, NULL, &instance) == 0, "make an instance");
    check(CALL(vkEnumeratePhysicalDevices)(instance, &(uint32_t){1}, &gpu) >= 0, "find a GPU");
    check(CALL(vkCreateDevice)(gpu, &device_info, NULL, &device) == 0, "make a device");
    check(CALL(vkAllocateMemory)(device, &memory_info, NULL, &memory) == 0, "allocate");
    while (hold && getchar() != EOF)
        continue;
    CALL(vkFreeMemory)(device, memory, NULL);
    CALL(vkDestroyDevice)(device, NULL);
    CALL(vkDestroyInstance)(instance, NULL);
    dlclose(loader);
}

int main(int argc, char **argv)
{
    check(argc == 2, "run without a count");
    long count = strtol(argv[1], NULL, 10), done = 0;
    /* Each new arena would look like 64 MiB of growth. */
    mallopt(M_ARENA_MAX, 1);
    for (; done < count / 10; done++)
        cycle(false);
    struct footprint before = measure();
    for (; done < count; done++)
        cycle(false);
    struct footprint after = measure();
    printf("{\"descriptors\": %ld, \"threads\": %ld, \"heap\": %ld, \"mapped\": %ld}\n",
           after.descriptors - before.descriptors, after.threads - before.threads,
           after.heap - before.heap, after.mapped - before.mapped);
    fflush(stdout);
    cycle(true);
    return 0;
}
