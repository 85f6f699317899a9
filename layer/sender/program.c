#include "layer/sender/program.h"

#include "common/hash.h"
#include "proto/address.h"
#include "proto/frame.h"
#include "proto/mark.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    WATCHES_MAX = 8,
    COMM_LENGTH_MAX = 15,
};

static struct {
    uint64_t token, started, mark;
    int64_t clock_offset;
    char name[NAME_SIZE], application[NAME_SIZE], engine[NAME_SIZE];
    uint64_t watches[WATCHES_MAX];
    size_t watch_count;
    char address[NAME_SIZE];
} program;

void program_init(void)
{
    program.token = 0;
}

/* Returns its length, and ends it with a zero. One that cannot be read is empty. */
static size_t file_read(const char *path, char *text, size_t size)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);

    if (fd >= 0)
        close(fd);
    text[length > 0 ? length : 0] = '\0';
    return length > 0 ? (size_t)length : 0;
}

/*
 * The file tells of the namespace that our children would get. That is our own, unless we have
 * called unshare() since, which its two links then show.
 */
static int64_t clock_offset_read(void)
{
    char text[256];
    char *rest;
    struct stat own;
    struct stat children;

    file_read("/proc/self/timens_offsets", text, sizeof(text));
    const char *line = strstr(text, "monotonic");
    if (!line)
        return 0;
    const int64_t seconds = strtoll(line + strlen("monotonic"), &rest, 10);
    const int64_t offset = seconds * NS_PER_S + strtoll(rest, NULL, 10);
    if (offset && stat("/proc/self/ns/time", &own) == 0 &&
        stat("/proc/self/ns/time_for_children", &children) == 0 && own.st_ino != children.st_ino)
        return 0;
    return offset;
}

/* The name that ps shows, unless that was cut short or is the dynamic loader's. */
static void program_read_name(void)
{
    char comm[64];
    const size_t length = file_read("/proc/self/comm", comm, sizeof(comm));
    comm[length ? length - 1 : 0] = '\0';

    const char *invoked = program_invocation_short_name;
    const bool cut = strlen(comm) == COMM_LENGTH_MAX && !strncmp(comm, invoked, COMM_LENGTH_MAX);
    const bool useless = !comm[0] || strncmp(comm, "ld-linux", strlen("ld-linux")) == 0;
    snprintf(program.name, sizeof(program.name), "%s", cut || useless ? invoked : comm);
}

static void program_read_watches(void)
{
    const char *text = secure_getenv("VKMEM_RUN");
    struct rlimit limit;

    const bool marked = getrlimit(MARK_RESOURCE, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    program.mark = marked ? limit.rlim_cur : 0;
    program.watch_count = 0;
    while (text && *text && program.watch_count < WATCHES_MAX) {
        program.watches[program.watch_count++] = strtoull(text, NULL, 16);
        text = strchr(text, ':');
        text = text ? text + 1 : NULL;
    }
}

void program_describe(const struct instance *instance)
{
    if (!program.token) {
        program.started = clock_ns(CLOCK_MONOTONIC);
        if (getrandom(&program.token, sizeof(program.token), GRND_NONBLOCK) < 0)
            program.token = hash_mix(program.started, (uint64_t)getpid());
        program.token |= 1;
        program.clock_offset = clock_offset_read();
    }
    program_read_name();
    program_read_watches();
    memcpy(program.application, instance->application, NAME_SIZE);
    memcpy(program.engine, instance->engine, NAME_SIZE);

    const char *address = address_from_environment();
    snprintf(program.address, sizeof(program.address), "%s", address ? address : "");
}

const char *program_daemon_address(void)
{
    return program.address[0] ? program.address : NULL;
}

size_t program_encode_hello(uint8_t *out)
{
    Wire__Program described = WIRE__PROGRAM__INIT;
    described.token = program.token;
    described.name = program.name;
    described.application = program.application;
    described.engine = program.engine;
    described.started = program.started;
    described.clock_offset = program.clock_offset;
    described.mark = program.mark;
    described.watches = program.watches;
    described.n_watches = program.watch_count;

    Wire__Hello hello = WIRE__HELLO__INIT;
    hello.version = PROTOCOL_VERSION;
    hello.program = &described;

    Wire__Message message = WIRE__MESSAGE__INIT;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    return frame_pack(&message.base, out);
}
