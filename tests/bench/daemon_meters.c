#include "tests/bench/daemon_meters.h"

#include "proto/frame.h"
#include "tests/support/fake_layer.h"

#include <poll.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

bool quick;

uint64_t daemon_cpu_at_rest(const struct process *daemon)
{
    /* In a full run, longer than history waits to write. */
    const useconds_t pause = (quick ? 250 : 1200) * 1000;
    clockid_t clock;
    uint64_t before;

    assert_int_equal(clock_getcpuclockid(daemon->pid, &clock), 0);
    do {
        before = clock_ns(clock);
        usleep(pause);
    } while (clock_ns(clock) != before);
    return before;
}

double daemon_resident_mib(struct process *daemon)
{
    return (double)process_status_field(daemon, "VmRSS") / 1024;
}

uint64_t command_time(const char *const argv[])
{
    const uint64_t began = clock_ns(CLOCK_MONOTONIC);
    struct process *command = process_startv(argv);
    siginfo_t info;

    waitid(P_PID, command->pid, &info, WEXITED | WNOWAIT);
    const uint64_t took = clock_ns(CLOCK_MONOTONIC) - began;
    assert_status(command, 0);
    return took;
}

/*
 * A request that comes while another is waiting is refused as soon as it is read. So of two in a
 * row, one is answered in the very next turn of the loop.
 */
static uint64_t probe_turn(struct fake_layer *probe)
{
    Wire__Request request = WIRE__REQUEST__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;
    uint8_t replies[4096];

    request.id = 1;
    message.body_case = WIRE__MESSAGE__BODY_REQUEST;
    message.request = &request;
    while (recv(probe->fd, replies, sizeof(replies), MSG_DONTWAIT) > 0)
        continue;

    const uint64_t began = clock_ns(CLOCK_MONOTONIC);
    fake_layer_send(probe, &message);
    fake_layer_send(probe, &message);
    assert_int_equal(poll(&(struct pollfd){probe->fd, POLLIN}, 1, HARNESS_PATIENCE_MS), 1);
    assert_false(probe->broken);
    return clock_ns(CLOCK_MONOTONIC) - began;
}

uint64_t command_hold(const char *const argv[])
{
    static struct fake_layer probe;
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;
    uint64_t longest = 0;

    hello.version = PROTOCOL_VERSION;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    assert_int_equal(fake_layer_connect(&probe), 0);
    fake_layer_send(&probe, &message);

    struct process *command = process_startv(argv);
    do {
        longest = max_u64(longest, probe_turn(&probe));
        usleep(200);
    } while (!process_has_ended(command));
    assert_status(command, 0);
    fake_layer_close(&probe);
    return longest;
}
