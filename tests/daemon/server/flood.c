/*
 * flood SECONDS: does all that one user can to crowd out the others, on VKMEM_SOCKET or the default
 * address. It goes past the limits on connections and objects, leaves frames half sent, asks
 * without reading the answers, and never pauses.
 */
#include "common/util.h"
#include "proto/frame.h"
#include "tests/support/fake_layer.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    IDLERS = 4200,
    ASKERS = 8,
};

static struct fake_layer fake_layer;

static int open_asker(void)
{
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    hello.version = PROTOCOL_VERSION;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    fake_layer_connect(&fake_layer);
    fake_layer_send(&fake_layer, &message);
    return fake_layer.fd;
}

static void ask(int fd)
{
    Wire__SnapshotRequest snapshot = WIRE__SNAPSHOT_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;
    uint8_t frame[64];

    snapshot.by = WIRE__GROUPING__GROUPING_USER;
    request.id = 1;
    request.body_case = WIRE__REQUEST__BODY_SNAPSHOT;
    request.snapshot = &snapshot;
    message.body_case = WIRE__MESSAGE__BODY_REQUEST;
    message.request = &request;
    send(fd, frame, frame_pack(&message.base, frame), MSG_DONTWAIT | MSG_NOSIGNAL);
}

int main(int argc, char **argv)
{
    static struct fake_layer hoarder;
    int askers[ASKERS];
    struct rlimit limit;

    if (argc != 2) {
        fputs("Usage: flood SECONDS\n", stderr);
        return 2;
    }
    const uint64_t end = clock_ns(CLOCK_MONOTONIC) + strtoull(argv[1], NULL, 10) * NS_PER_S;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);

    const int error = fake_layer_connect(&hoarder);
    if (error) {
        fprintf(stderr, "flood: cannot connect: %s\n", strerror(-error));
        return 1;
    }
    fake_layer_greet(&hoarder, "flood");
    for (size_t i = 0; i < ASKERS; i++)
        askers[i] = open_asker();
    for (size_t i = 0; i < IDLERS && fake_layer_connect(&fake_layer) == 0; i++)
        fake_layer_write(&fake_layer, "\xff\x7f\0\0half", 8);

    for (size_t round = 0; clock_ns(CLOCK_MONOTONIC) < end && !hoarder.broken; round++) {
        for (size_t i = 0; i < 1000; i++)
            fake_layer_allocate(&hoarder, 1);
        ask(askers[round % ASKERS]);
        if (fake_layer_connect(&fake_layer) == 0)
            fake_layer_close(&fake_layer);
    }
    return hoarder.broken;
}
