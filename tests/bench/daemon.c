/* What the daemon can take, and how soon it answers. Usage: bench_daemon [--quick] */
#include "client/lib/query.h"
#include "tests/bench/daemon_endings.h"
#include "tests/bench/daemon_intake.h"
#include "tests/bench/daemon_large.h"
#include "tests/bench/daemon_meters.h"
#include "tests/bench/report.h"
#include "tests/bench/timing.h"
#include "tests/bench/versions.h"
#include "tests/support/fake_layer.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PROCESSES_MAX = 1000,
    OBJECTS = 1000, /* in each */
    SHARED = OBJECTS / 10,
    OBJECT_SIZE = 65536,
    EXITS = 50,
    REPEATS = 11,
    SAMPLES_MAX = 500,
};

static struct fake_layer fake_layer;

/* A real process, which exports a tenth of its objects to the next one. It stays until killed. */
static pid_t crowd_member_start(size_t index, size_t count)
{
    int ready[2];
    char byte;

    assert_int_equal(pipe(ready), 0);
    const pid_t pid = fork();
    assert_true(pid >= 0);
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        fake_layer_connect(&fake_layer);
        fake_layer_greet(&fake_layer, "worker");
        for (size_t i = 0; i < SHARED; i++) {
            fake_layer_export(&fake_layer, OBJECT_SIZE, 1 + index * SHARED + i);
            fake_layer_import(&fake_layer, OBJECT_SIZE,
                              1 + (index + count - 1) % count * SHARED + i);
        }
        for (size_t i = SHARED; i < OBJECTS; i++)
            fake_layer_allocate(&fake_layer, OBJECT_SIZE);
        fake_layer_flush(&fake_layer);
        close(ready[1]);
        for (;;)
            pause();
    }
    close(ready[1]);
    assert_int_equal(read(ready[0], &byte, 1), 0);
    close(ready[0]);
    return pid;
}

static void crowd_end(const pid_t *pids, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        kill(pids[i], SIGKILL);
        waitpid(pids[i], NULL, 0);
    }
}

static double time_top_ms(const char *const argv[])
{
    uint64_t times[REPEATS];

    for (size_t i = 0; i < REPEATS; i++)
        times[i] = command_time(argv);
    return (double)quantile(times, REPEATS, 0.5) / NS_PER_MS;
}

struct crowd_costs {
    double event_ns, exit_us, resident_mib, top_ms, json_ms, hold_ms, ending_ms;
};

static struct crowd_costs crowd_measure(size_t count)
{
    static pid_t pids[PROCESSES_MAX];
    const size_t exits = min_u64(EXITS, count / 2);
    struct process *daemon = version_start_daemon(VERSION_THIS);
    struct crowd_costs costs;

    uint64_t before = daemon_cpu_at_rest(daemon);
    for (size_t i = 0; i < count; i++)
        pids[i] = crowd_member_start(i, count);
    costs.event_ns =
        (double)(daemon_cpu_at_rest(daemon) - before) / (double)(count * (OBJECTS + SHARED));
    expect_now("top",
               ".used == %zu * %d and (.processes | length) == %zu and "
               "all(.processes[]; .pss == %d and .shared == %d)",
               count, OBJECTS * OBJECT_SIZE, count, OBJECTS * OBJECT_SIZE,
               2 * SHARED * OBJECT_SIZE);
    costs.top_ms = time_top_ms(ARGV(VKMEMCTL, "top"));
    costs.json_ms = time_top_ms(ARGV(VKMEMCTL, "top", "--json"));
    costs.hold_ms = command_hold_ms(ARGV(VKMEMCTL, "top", "--by", "user"));
    costs.resident_mib = (double)process_status_field(daemon, "VmHWM") / 1024;

    before = daemon_cpu_at_rest(daemon);
    crowd_end(pids, exits);
    costs.exit_us = (double)(daemon_cpu_at_rest(daemon) - before) / 1000 / (double)exits;
    expect_now("top", ".used == (%zu * %d + %d) * %d", count - exits, OBJECTS, SHARED, OBJECT_SIZE);
    struct turn_meter *meter = turn_meter_start();
    crowd_end(pids + exits, count - exits);
    expect("top", ".used == 0");
    costs.ending_ms = turn_meter_stop(meter);
    daemon_stop();
    return costs;
}

static void scale(void **state)
{
    const size_t count = quick ? PROCESSES_MAX / 10 : PROCESSES_MAX;
    const struct crowd_costs tenth = crowd_measure(count / 10);
    const struct crowd_costs whole = crowd_measure(count);

    printf("\n%zu processes of %d objects each, a tenth of them shared\n", count, OBJECTS);
    report_row("the daemon, at its largest", whole.resident_mib, "MiB", "resident");
    report_row("top", whole.top_ms, "ms", "median of %d", REPEATS);
    report_row("top --json", whole.json_ms, "ms", "median of %d", REPEATS);
    report_row("top --by user", whole.hold_ms, "ms", "its longest turn of the loop");
    report_row("killing them all", whole.ending_ms, "ms", "likewise");
    report_row("an event, against a tenth as many", whole.event_ns / tenth.event_ns, "x",
               "%.0f ns against %.0f", whole.event_ns, tenth.event_ns);
    report_row("an exit, against a tenth as many", whole.exit_us / tenth.exit_us, "x",
               "%.0f us against %.0f", whole.exit_us, tenth.exit_us);
}

static uint64_t ask_used(struct connection *connection)
{
    Wire__Reply *reply;

    assert_int_equal(query_snapshot(connection, &reply), 0);
    const uint64_t used = reply->snapshot->used;
    connection_reply_free(reply);
    return used;
}

static void latency(void **state)
{
    const size_t count = quick ? 20 : SAMPLES_MAX;
    static uint64_t times[SAMPLES_MAX];
    uint16_t random[3] = {0};

    daemon_start();
    struct process *actor = actor_start();
    struct connection *connection = connection_new(NULL);
    for (size_t i = 0; i < count; i++) {
        usleep(nrand48(random) % 10000);
        const uint64_t began = clock_ns(CLOCK_MONOTONIC);
        actor_send(actor, "allocate a 64K");
        while (ask_used(connection) != (i + 1) * OBJECT_SIZE)
            assert_true(clock_ns(CLOCK_MONOTONIC) - began < HARNESS_PATIENCE_MS * NS_PER_MS);
        times[i] = clock_ns(CLOCK_MONOTONIC) - began;
    }
    connection_free(connection);

    puts("\nFrom an allocation on lavapipe to an answer that shows it");
    report_row("99th percentile", (double)quantile(times, count, 0.99) / NS_PER_MS, "ms",
               "of %zu; median %.1f ms", count, (double)quantile(times, count, 0.5) / NS_PER_MS);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest parts[] = {HARNESS_TEST(intake),        HARNESS_TEST(scale),
                                       HARNESS_TEST(many_objects),  HARNESS_TEST(many_resources),
                                       HARNESS_TEST(large_endings), HARNESS_TEST(large_attach),
                                       HARNESS_TEST(latency)};
    quick = argc > 1 && strcmp(argv[1], "--quick") == 0;
    return cmocka_run_group_tests(parts, NULL, NULL);
}
