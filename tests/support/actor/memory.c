/* Allocating device memory, and handing it from one actor to another. */
#include "tests/support/actor/actor.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_THREADS 16
#define HOST_ALIGNMENT 65536
#define HANDOVER_TRIES 30000 /* a millisecond apart */

static struct object describe(const struct call *call, uint64_t size)
{
    struct object object = {
        .device = device_current(),
        .type = VK_OBJECT_TYPE_DEVICE_MEMORY,
        .size = size,
    };
    const VkPhysicalDeviceMemoryProperties *memory = &object.device->memory;
    uint64_t heap = call_option(call, "heap", memory->memoryTypes[0].heapIndex);
    while (memory->memoryTypes[object.memory_type].heapIndex != heap)
        if (++object.memory_type == memory->memoryTypeCount)
            die("no memory type lies in heap %" PRIu64, heap);
    object.memory_type = call_option(call, "type", object.memory_type);
    return object;
}

static VkExternalMemoryHandleTypeFlagBits handle_type(const struct call *call)
{
    return call_flag(call, "dmabuf") ? VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT
                                     : VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT;
}

static VkResult allocate_with(struct object *object, const void *chain)
{
    const VkMemoryAllocateFlagsInfo addressable = {
        .sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO,
        .pNext = chain,
        .flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT,
    };
    const VkMemoryAllocateInfo info = {
        .sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO,
        .pNext = object->device->has_addresses ? &addressable : chain,
        .allocationSize = object->size,
        .memoryTypeIndex = object->memory_type,
    };
    return vkAllocateMemory(object->device->handle, &info, NULL, &object->memory);
}

static VkResult allocate_and_add(struct call *call, struct object *object, const void *chain)
{
    VkResult result = allocate_with(object, chain);
    if (result == VK_SUCCESS)
        object_add(call, object);
    return result;
}

static VkResult allocate_many(struct call *call, uint64_t count, uint64_t size)
{
    const VkExportMemoryAllocateInfo exportable = {
        .sType = VK_STRUCTURE_TYPE_EXPORT_MEMORY_ALLOCATE_INFO,
        .handleTypes = handle_type(call),
    };
    const void *chain =
        call_flag(call, "exportable") || call_flag(call, "dmabuf") ? &exportable : NULL;
    struct object object = describe(call, size);
    VkResult result = VK_SUCCESS;
    while (count-- > 0 && result == VK_SUCCESS)
        result = allocate_and_add(call, &object, chain);
    return result;
}

static VkResult memory_allocate(struct call *call)
{
    return allocate_many(call, 1, call_number(call, 1));
}

static VkResult memory_fill(struct call *call)
{
    return allocate_many(call, call_number(call, 1), call_number(call, 2));
}

static VkResult memory_fail(struct call *call)
{
    struct object object = describe(call, call_number(call, 0));
    bool then_abort = call_flag(call, "abort");
    VkResult result = VK_SUCCESS;
    for (uint64_t count = call_option(call, "count", 1); count > 0; count--)
        if ((result = allocate_with(&object, NULL)) == VK_SUCCESS)
            die("the driver granted %s", call->words[0]);
    if (then_abort)
        abort();
    call_reply(call, "%d", result);
    return VK_SUCCESS;
}

static VkResult memory_wrap_host(struct call *call)
{
    const VkExternalMemoryHandleTypeFlagBits type =
        VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT;
    struct object object = describe(call, call_number(call, 1));
    PFN_vkGetMemoryHostPointerPropertiesEXT get_properties =
        DEVICE_FUNCTION(object.device, vkGetMemoryHostPointerPropertiesEXT);
    if (!get_properties)
        return VK_ERROR_EXTENSION_NOT_PRESENT;
    if (posix_memalign(&object.host_memory, HOST_ALIGNMENT, object.size) != 0)
        die("out of memory");

    VkMemoryHostPointerPropertiesEXT properties = {
        .sType = VK_STRUCTURE_TYPE_MEMORY_HOST_POINTER_PROPERTIES_EXT,
    };
    const VkImportMemoryHostPointerInfoEXT import = {
        .sType = VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT,
        .handleType = type,
        .pHostPointer = object.host_memory,
    };
    VkResult result = get_properties(object.device->handle, type, object.host_memory, &properties);
    if (result == VK_SUCCESS) {
        object.memory_type = __builtin_ctz(properties.memoryTypeBits);
        result = allocate_and_add(call, &object, &import);
    }
    if (result != VK_SUCCESS)
        free(object.host_memory);
    return result;
}

/* ---- Storms ---- */

struct storm {
    struct object object;
    uint64_t count;
    atomic_bool forking;
    uint64_t threads;
    _Atomic uint64_t placed;
    _Atomic uint64_t starting; /* threads that are not yet at the line */
    _Atomic uint64_t allocations, cpu_ns, began, ended;
    _Atomic VkResult result;
};

/* Left to the scheduler, the threads of a short storm often share a CPU and take turns. */
static void move_to_cpu(uint64_t index)
{
    cpu_set_t allowed, one;

    if (sched_getaffinity(0, sizeof(allowed), &allowed) < 0)
        return;
    index %= CPU_COUNT(&allowed);
    CPU_ZERO(&one);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &allowed) && index-- == 0)
            CPU_SET(cpu, &one);
    sched_setaffinity(0, sizeof(one), &one);
}

static void *storm_blow(void *argument)
{
    struct storm *storm = argument;
    struct object object = storm->object;
    if (storm->threads > 1)
        move_to_cpu(storm->placed++);
    if (--storm->starting == 0)
        storm->began = clock_ns(CLOCK_MONOTONIC);
    while (!storm->began)
        sched_yield();

    uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID), done = 0;
    for (; done < storm->count || storm->forking; done++) {
        VkResult result = allocate_with(&object, NULL);
        if (result != VK_SUCCESS) {
            storm->result = result;
            break;
        }
        vkFreeMemory(object.device->handle, object.memory, NULL);
    }
    storm->ended = clock_ns(CLOCK_MONOTONIC);
    storm->allocations += done;
    storm->cpu_ns += clock_ns(CLOCK_THREAD_CPUTIME_ID) - start;
    return NULL;
}

/* The child leaves through exit(), so that it runs every library's exit handlers. */
static void fork_and_reap(void)
{
    int status;
    pid_t pid = fork();
    if (pid == 0) {
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
        _exit(0); /* a sanitizer's own handler cannot cope with the threads that are gone */
#endif
        exit(0);
    }
    if (pid < 0 || waitpid(pid, &status, 0) < 0 || status != 0)
        die("a forked child did not exit cleanly");
}

static VkResult memory_storm(struct call *call)
{
    uint64_t forks = call_option(call, "forks", 0);
    uint64_t count = min_u64(call_option(call, "threads", 1), MAX_THREADS);
    struct storm storm = {describe(call, call_number(call, 1)), call_number(call, 0), forks > 0};
    pthread_t threads[MAX_THREADS];
    storm.starting = storm.threads = count;
    for (uint64_t i = 0; i < count; i++)
        if (pthread_create(&threads[i], NULL, storm_blow, &storm) != 0)
            die("cannot start a thread");
    while (forks-- > 0)
        fork_and_reap();
    storm.forking = false;
    for (uint64_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    call_reply(call, "%" PRIu64 " %" PRIu64 " %" PRIu64, storm.allocations, storm.cpu_ns,
               storm.ended - storm.began);
    return storm.result;
}

/* ---- Handing over: one datagram, to a socket that the importer binds ---- */

struct parcel {
    uint64_t contents[2]; /* size and memory type; laid out alike on 32 and 64 bits */
    struct sockaddr_un address;
    struct iovec vector;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct msghdr message;
};

/* Returns a socket to send or receive it with. */
static int parcel_open(struct parcel *parcel, const char *path)
{
    *parcel = (struct parcel){
        .address.sun_family = AF_UNIX,
        .vector = {parcel->contents, sizeof(parcel->contents)},
        .message = {.msg_iov = &parcel->vector,
                    .msg_iovlen = 1,
                    .msg_control = parcel->control,
                    .msg_controllen = sizeof(parcel->control)},
    };
    snprintf(parcel->address.sun_path, sizeof(parcel->address.sun_path), "%s", path);
    return socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
}

static void parcel_send(const char *path, const struct object *object, int fd)
{
    struct parcel parcel;
    int channel = parcel_open(&parcel, path);
    parcel.contents[0] = object->size;
    parcel.contents[1] = object->memory_type;
    struct cmsghdr *header = (struct cmsghdr *)parcel.control;
    *header = (struct cmsghdr){CMSG_LEN(sizeof(fd)), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &fd, sizeof(fd));

    for (int tries = 0; connect(channel, (void *)&parcel.address, sizeof(parcel.address)) < 0;) {
        if (++tries == HANDOVER_TRIES)
            die("nobody imports from %s: %s", path, strerror(errno));
        usleep(1000);
    }
    if (sendmsg(channel, &parcel.message, 0) < 0)
        die("cannot send to %s: %s", path, strerror(errno));
    close(channel);
}

static int parcel_receive(const char *path, struct object *object)
{
    struct parcel parcel;
    int channel = parcel_open(&parcel, path), fd;
    if (bind(channel, (void *)&parcel.address, sizeof(parcel.address)) < 0 ||
        chmod(path, 0666) < 0 || recvmsg(channel, &parcel.message, MSG_CMSG_CLOEXEC) < 0)
        die("cannot receive at %s: %s", path, strerror(errno));
    unlink(path);
    close(channel);
    const struct cmsghdr *header = CMSG_FIRSTHDR(&parcel.message);
    if (!header)
        die("no descriptor came to %s", path);
    memcpy(&fd, CMSG_DATA(header), sizeof(fd));
    object->size = parcel.contents[0];
    object->memory_type = parcel.contents[1];
    return fd;
}

static VkResult memory_export(struct call *call)
{
    const struct object *object = object_find(call->words[0]);
    const VkMemoryGetFdInfoKHR info = {
        .sType = VK_STRUCTURE_TYPE_MEMORY_GET_FD_INFO_KHR,
        .memory = object->memory,
        .handleType = handle_type(call),
    };
    int fd;
    VkResult result =
        DEVICE_FUNCTION(object->device, vkGetMemoryFdKHR)(object->device->handle, &info, &fd);
    if (result != VK_SUCCESS)
        return result;
    if (call->words[1])
        parcel_send(call->words[1], object, fd);
    close(fd);
    return VK_SUCCESS;
}

static VkResult memory_import(struct call *call)
{
    struct object object = describe(call, 0);
    const VkImportMemoryFdInfoKHR import = {
        .sType = VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR,
        .handleType = handle_type(call),
        .fd = parcel_receive(call->words[1], &object),
    };
    VkResult result = allocate_and_add(call, &object, &import);
    if (result != VK_SUCCESS)
        close(import.fd);
    return result;
}

static VkResult memory_misimport(struct call *call)
{
    struct object object = describe(call, call_number(call, 0));
    const VkImportMemoryFdInfoKHR import = {
        .sType = VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR,
        .handleType = handle_type(call),
        .fd = open("/dev/null", O_RDONLY | O_CLOEXEC),
    };
    const VkResult result = allocate_with(&object, &import);
    if (result == VK_SUCCESS)
        die("the driver imported /dev/null");
    close(import.fd);
    call_reply(call, "%d", result);
    return VK_SUCCESS;
}

const struct command memory_commands[] = {
    {"allocate", memory_allocate, 2, "LABEL SIZE [exportable|dmabuf] [heap=N|type=N]",
     "Replies with the handle."},
    {"fill", memory_fill, 3, "LABEL COUNT SIZE [exportable|dmabuf] [heap=N|type=N]",
     "Allocates many."},
    {"host", memory_wrap_host, 2, "LABEL SIZE", "Imports host memory."},
    {"export", memory_export, 1, "LABEL [PATH [dmabuf]]",
     "Exports a descriptor, and hands it to the actor that imports from PATH."},
    {"import", memory_import, 2, "LABEL PATH [dmabuf]",
     "Waits for an export to PATH, and imports it."},
    {"misimport", memory_misimport, 1, "SIZE", "Imports /dev/null; replies with the refusal."},
    {"fail", memory_fail, 1, "SIZE [count=N] [heap=N] [abort]",
     "Makes allocations that must fail; replies with the result, or aborts at once."},
    {"storm", memory_storm, 2, "COUNT SIZE [threads=N] [forks=N]",
     "Allocates and frees COUNT times on each thread, and for as long as the forks take;\n"
     "    replies with the number of allocations, and the CPU and wall time in nanoseconds."},
    {0},
};
