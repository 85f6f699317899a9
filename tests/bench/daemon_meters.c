#include "tests/bench/daemon_meters.h"

#include "proto/frame.h"
#include "tests/bench/report.h"
#include "tests/bench/timing.h"
#include "tests/support/fake_layer.h"

#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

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
    probe->broken |= poll(&(struct pollfd){probe->fd, POLLIN}, 1, HARNESS_PATIENCE_MS) != 1;
    return clock_ns(CLOCK_MONOTONIC) - began;
}

static _Noreturn void turn_meter_run(struct turn_meter *meter)
{
    static struct fake_layer probe;
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    hello.version = PROTOCOL_VERSION;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    if (fake_layer_connect(&probe) < 0)
        _exit(1);
    fake_layer_send(&probe, &message);
    while (!probe.broken) {
        meter->longest = max_u64(meter->longest, probe_turn(&probe));
        if (meter->is_stopping)
            _exit(0);
        usleep(200);
    }
    _exit(1);
}

struct turn_meter *turn_meter_start(void)
{
    struct turn_meter *meter =
        mmap(NULL, sizeof(*meter), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(meter, MAP_FAILED);

    const pid_t pid = fork();
    assert_true(pid >= 0);
    if (pid == 0) {
        /* An actor must see the end of its input when the benchmark closes that. */
        closefrom(STDERR_FILENO + 1);
        turn_meter_run(meter);
    }
    meter->pid = pid;
    wait_until(meter->longest);
    return meter;
}

double turn_meter_stop(struct turn_meter *meter)
{
    int status;

    meter->is_stopping = true;
    assert_int_equal(waitpid(meter->pid, &status, 0), meter->pid);
    assert_int_equal(status, 0);
    const double longest = (double)meter->longest / NS_PER_MS;
    munmap(meter, sizeof(*meter));
    return longest;
}

double command_hold_ms(const char *const argv[])
{
    struct turn_meter *meter = turn_meter_start();

    command_time(argv);
    return turn_meter_stop(meter);
}
