/*
 * A program without Vulkan that holds GPU memory through a DRM node. Like the actor, it carries out
 * each line of its input and answers "ok", and it hands descriptors over in the actor's way.
 *
 *   open PATH             opens a node; its descriptor has the label "device"
 *   create LABEL SIZE     makes a buffer
 *   map LABEL SIZE        maps it, which gives it pages
 *   fill COUNT SIZE       makes many, and shares every other one as a dma-buf with no descriptor
 *   export LABEL [PATH]   makes a dma-buf, keeps its descriptor, hands it over; replies the inode
 *   import LABEL PATH     keeps a descriptor that is handed over, and imports it if a node is open
 *   close LABEL           closes the descriptor
 *   mmap LABEL SIZE       maps the first so many bytes of the dma-buf
 *   munmap LABEL SIZE     ends that mapping
 *   post LABEL            sends the descriptor to a socket of its own, and never reads it
 *   destroy LABEL         closes the handle
 *   name LABEL            gives the dma-buf a name that imitates fdinfo's keys
 *   crowd LABEL COUNT     moves the descriptor behind so many others
 *   churn                 makes and closes clients and buffers without pause, in a thread
 *   fork                  replies with the pid of a child that only waits
 *   orphan                ends the main thread, and goes on in another
 *   exec PROGRAM          becomes another program, which inherits every descriptor
 */
#include "common/quantity.h"
#include "common/util.h"
#include "proto/address.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/dma-buf.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* From the kernel's DRM interface, whose headers Debian has only in libdrm. */
struct create_dumb {
    uint32_t height, width, bits, flags, handle, pitch;
    uint64_t size;
};

struct map_dumb {
    uint32_t handle, padding;
    uint64_t offset;
};

struct prime {
    uint32_t handle, flags;
    int32_t fd;
};

#define GEM_CLOSE _IOW('d', 0x09, uint64_t)
#define HANDLE_TO_FD _IOWR('d', 0x2d, struct prime)
#define FD_TO_HANDLE _IOWR('d', 0x2e, struct prime)
#define CREATE_DUMB _IOWR('d', 0xb2, struct create_dumb)
#define MAP_DUMB _IOWR('d', 0xb3, struct map_dumb)

static struct object {
    char label[32];
    uint32_t handle;
    int fd;
    void *mapping;
} objects[32] = {{"device", 0, -1}}, *const device = objects;

static void serve(void);

static int check(long result, const char *what)
{
    if (result < 0)
        err(1, "%s", what);
    return (int)result;
}

static struct object *find(const char *label)
{
    struct object *object = objects;
    while (object->label[0] && strcmp(object->label, label) != 0)
        object++;
    if (!object->label[0]) {
        snprintf(object->label, sizeof(object->label), "%s", label);
        object->fd = -1;
    }
    return object;
}

static uint32_t make_buffer(int node, const char *size)
{
    uint64_t bytes;
    check(quantity_parse_size(size, &bytes), size);
    struct create_dumb request = {.height = bytes / 4096, .width = 1024, .bits = 32};
    check(ioctl(node, CREATE_DUMB, &request), "create");
    return request.handle;
}

static void map_buffer(const struct object *object, const char *size)
{
    struct map_dumb request = {.handle = object->handle};
    uint64_t bytes;

    check(quantity_parse_size(size, &bytes), size);
    check(ioctl(device->fd, MAP_DUMB, &request), "map");
    if (mmap(NULL, bytes, PROT_READ, MAP_SHARED, device->fd, (off_t)request.offset) == MAP_FAILED)
        err(1, "mmap");
}

static void map_dmabuf(struct object *object, const char *size, bool is_to_end)
{
    uint64_t bytes;

    check(quantity_parse_size(size, &bytes), size);
    if (is_to_end)
        check(munmap(object->mapping, bytes), "munmap");
    else if ((object->mapping = mmap(NULL, bytes, PROT_READ, MAP_SHARED, object->fd, 0)) ==
             MAP_FAILED)
        err(1, "mmap");
}

static int make_dmabuf(int node, uint32_t handle)
{
    struct prime request = {.handle = handle, .flags = O_RDWR};
    check(ioctl(node, HANDLE_TO_FD, &request), "export");
    return request.fd;
}

/* Sends `fd` to the path, or with -1 receives a descriptor there. */
static int hand_over(const char *path, int fd)
{
    uint64_t contents[2] = {fd < 0 ? 0 : lseek(fd, 0, SEEK_END), 0};
    struct iovec body = {contents, sizeof(contents)};
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(fd))];
    } control = {{CMSG_LEN(sizeof(fd)), SOL_SOCKET, SCM_RIGHTS}};
    struct msghdr message = {NULL, 0, &body, 1, &control, sizeof(control), 0};
    struct address address;

    check(address_parse(&address, path), path);
    const int channel = check(socket(AF_UNIX, SOCK_DGRAM, 0), "socket");
    if (fd < 0) {
        check(bind(channel, (struct sockaddr *)&address.sockaddr, address.length), path);
        check(recvmsg(channel, &message, 0), path);
        memcpy(&fd, CMSG_DATA(&control.header), sizeof(fd));
        unlink(path);
    } else {
        while (connect(channel, (struct sockaddr *)&address.sockaddr, address.length) < 0)
            usleep(1000);
        memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
        check(sendmsg(channel, &message, 0), path);
    }
    close(channel);
    return fd;
}

static void post(const struct object *object)
{
    struct address address;
    char path[32];

    snprintf(path, sizeof(path), "@gem-%d-%d", getpid(), object->fd);
    check(address_parse(&address, path), path);
    const int box = check(socket(AF_UNIX, SOCK_DGRAM, 0), "socket");
    check(bind(box, (struct sockaddr *)&address.sockaddr, address.length), path);
    hand_over(path, object->fd);
}

static uint64_t export(struct object *object, const char *path)
{
    struct stat status;

    if (object->fd < 0)
        object->fd = make_dmabuf(device->fd, object->handle);
    if (*path)
        hand_over(path, object->fd);
    check(fstat(object->fd, &status), "fstat");
    return status.st_ino;
}

static void import(struct object *object, const char *path)
{
    struct prime request = {.fd = hand_over(path, -1)};

    if (object != device && device->fd >= 0)
        check(ioctl(device->fd, FD_TO_HANDLE, &request), "import");
    object->fd = request.fd;
    object->handle = request.handle;
}

static void fill(long count, const char *size)
{
    for (long i = 0; i < count; i++) {
        const uint32_t handle = make_buffer(device->fd, size);
        if (i % 2)
            close(make_dmabuf(device->fd, handle));
    }
}

static void crowd(struct object *object, long count)
{
    check(setrlimit(RLIMIT_NOFILE, &(struct rlimit){count + 64, count + 64}), "setrlimit");
    for (long i = 0; i < count; i++)
        check(dup(STDIN_FILENO), "dup");
    const int last = check(dup(object->fd), "dup");
    close(object->fd);
    object->fd = last;
}

/* At no moment does it hold more than 3 MiB. */
static _Noreturn void *churn(void *unused)
{
    for (unsigned turn = 0;; turn++) {
        const int node =
            check(open(turn % 2 ? "/dev/dri/card0" : "/dev/dri/card1", O_RDWR), "open");
        make_buffer(node, "1M");
        const int buffer = make_dmabuf(node, make_buffer(node, "2M"));
        sched_yield();
        close(buffer);
        close(node);
    }
}

static void *serve_in_thread(void *unused)
{
    serve();
    exit(0);
}

static pid_t fork_idler(void)
{
    const pid_t child = check(fork(), "fork");
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        pause();
    }
    return child;
}

static uint64_t carry_out(const char *verb, const char *first, const char *second)
{
    pthread_t thread;

    if (strcmp(verb, "open") == 0)
        device->fd = check(open(first, O_RDWR), first);
    else if (strcmp(verb, "create") == 0)
        find(first)->handle = make_buffer(device->fd, second);
    else if (strcmp(verb, "map") == 0)
        map_buffer(find(first), second);
    else if (strcmp(verb, "mmap") == 0 || strcmp(verb, "munmap") == 0)
        map_dmabuf(find(first), second, verb[1] == 'u');
    else if (strcmp(verb, "post") == 0)
        post(find(first));
    else if (strcmp(verb, "fill") == 0)
        fill(strtol(first, NULL, 10), second);
    else if (strcmp(verb, "export") == 0)
        return export(find(first), second);
    else if (strcmp(verb, "import") == 0)
        import(find(first), second);
    else if (strcmp(verb, "close") == 0)
        check(close(find(first)->fd), verb);
    else if (strcmp(verb, "destroy") == 0)
        check(ioctl(device->fd, GEM_CLOSE, (uint32_t[2]){find(first)->handle}), verb);
    else if (strcmp(verb, "name") == 0)
        check(ioctl(find(first)->fd, DMA_BUF_SET_NAME, "\x1b[2J\nsize:\t999\nino:\t7\xff"), verb);
    else if (strcmp(verb, "crowd") == 0)
        crowd(find(first), strtol(second, NULL, 10));
    else if (strcmp(verb, "churn") == 0)
        pthread_create(&thread, NULL, churn, NULL);
    else if (strcmp(verb, "fork") == 0)
        return fork_idler();
    else if (strcmp(verb, "orphan") == 0 && puts("ok") > 0 &&
             pthread_create(&thread, NULL, serve_in_thread, NULL) == 0)
        pthread_exit(NULL);
    else if (strcmp(verb, "exec") == 0 && puts("ok") > 0)
        check(execl(first, first, NULL), first);
    else
        errx(1, "there is no command %s", verb);
    return 0;
}

static void serve(void)
{
    for (char line[1024]; fgets(line, sizeof(line), stdin);) {
        char words[3][256] = {""};
        sscanf(line, "%255s %255s %255s", words[0], words[1], words[2]);
        printf("ok %" PRIu64 "\n", carry_out(words[0], words[1], words[2]));
    }
}

int main(void)
{
    setlinebuf(stdout);
    serve();
    return 0;
}
