#include "tests/bench/daemon_endings.h"

#include "tests/bench/daemon_meters.h"
#include "tests/bench/report.h"
#include "tests/bench/timing.h"
#include "tests/bench/versions.h"

#include <math.h>
#include <unistd.h>

enum {
    BUFFERS_MAX = 1000000,
    BUFFER_SIZE = 256,
    /* The daemon gives memory back 5 s after an ending, and that takes a turn too. */
    WATCH_S = 7,
};

struct ending {
    const char *title;
    const char *driver; /* the test driver gives an address map, but is slow with a large block */
    const char *command;
    uint32_t blocks;
    bool leaks, leaves_buffers;
};

static const struct ending endings[] = {
    {"killed, with 250 blocks", "test", "vanish killed", 250, .leaves_buffers = true},
    {"killed, with one block", "lavapipe", "vanish killed", 1, .leaves_buffers = true},
    {"destroying only its device", "lavapipe", "destroy", 1, .leaks = true, .leaves_buffers = true},
    {"destroying everything", "lavapipe", "destroy tidy", 250},
};

static uint32_t buffer_count(void)
{
    return quick ? BUFFERS_MAX / 100 : BUFFERS_MAX;
}

static void make_buffers(struct process *actor, uint32_t blocks)
{
    const uint32_t each = buffer_count() / blocks;

    for (uint32_t i = 0; i < blocks; i++) {
        actor_do(actor, "allocate block%" PRIu32 " %" PRIu32, i, each * BUFFER_SIZE);
        actor_do(actor, "buffer Mesh %d block%" PRIu32 " 0 count=%" PRIu32 " numbered", BUFFER_SIZE,
                 i, each);
    }
    expect("top", "any(.processes[]; .rss == %" PRIu32 " and .unused == 0)",
           buffer_count() * BUFFER_SIZE);
}

/* Runs `top` again and again, for WATCH_S and until `command` has ended. It may time out. */
static double slowest_top_ms(struct process *command)
{
    const uint64_t end = clock_ns(CLOCK_MONOTONIC) + (quick ? 0 : WATCH_S * NS_PER_S);
    uint64_t slowest = 0;

    do {
        struct process *top;
        const uint64_t time = command_time_of(ARGV(VKMEMCTL, "top"), &top);
        slowest = max_u64(slowest, time);
        usleep(20 * 1000);
    } while (clock_ns(CLOCK_MONOTONIC) < end || !process_has_ended(command));
    return (double)slowest / NS_PER_MS;
}

static void check_report(struct process *command, const struct ending *ending)
{
    const uint32_t bytes = buffer_count() * BUFFER_SIZE;

    assert_json(harness_read(harness_path("report")),
                ".peak == %" PRIu32 " and .bound_peak == .peak and .leaked == %" PRIu32
                " and (.resources_incomplete | not)"
                " and [.groups[] | [.count, .size]] == [[%" PRIu32 ", .peak]]",
                bytes, ending->leaks ? bytes : 0, buffer_count());

    const char *undestroyed = lines_with(process_errors(command), "Not destroyed");
    if (ending->leaves_buffers)
        assert_contains(undestroyed, harness_format(" %" PRIu32 " x \"Mesh #\"", buffer_count()));
    else
        assert_string_equal(undestroyed, "");
}

static void measure_ending(enum version version, const struct ending *ending, bool under_run)
{
    driver_use(ending->driver);
    struct process *daemon = version_start_daemon(version);
    struct process *other = actor_start();
    const char *const *argv = under_run ? ARGV(version_path(version, "bin/vkmemctl"), "run",
                                               "--report", harness_path("report"), ACTOR)
                                        : ARGV(ACTOR);
    struct process *large = driver_startv(argv);

    actor_do(other, "allocate a 1M");
    expect("top", ".used == MiB");
    struct turn_meter *meter = turn_meter_start();
    make_buffers(large, ending->blocks);
    const double making = turn_meter_stop(meter);

    meter = turn_meter_start();
    actor_send(large, "%s", ending->command);
    process_close_input(large);
    const double top = slowest_top_ms(large);
    const double turn = turn_meter_stop(meter);
    expect("top", ".used == MiB");
    if (under_run && version == VERSION_THIS)
        check_report(large, ending);

    report_row(version == VERSION_THIS ? ending->title
                                       : harness_format("  %s", version_name(version)),
               fmax(turn, making), "ms",
               "%.1f before the end, %.1f from then; slowest top %.0f ms; %.0f MiB at most", making,
               turn, top, (double)process_status_field(daemon, "VmHWM") / 1024);
    actor_finish(other);
    daemon_stop();
}

void large_endings(void **state)
{
    for (int under_run = 0; under_run <= 1; under_run++) {
        printf("\nThe longest turn of the loop, for a program with %" PRIu32 " named buffers%s\n",
               buffer_count(), under_run ? " under run" : "");
        for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
            measure_ending(VERSION_THIS, &endings[i], under_run);
            if (i == 0 && !quick)
                measure_ending(VERSION_1_1, &endings[i], under_run);
        }
    }
}

void large_attach(void **state)
{
    driver_use("test");
    struct process *daemon = daemon_start();
    struct process *large = actor_start();
    make_buffers(large, 250);

    struct turn_meter *meter = turn_meter_start();
    struct process *attach =
        process_start(VKMEMCTL, "attach", "--for=1s", "--report", harness_path("report"),
                      harness_format("%d", large->pid));
    const double top = slowest_top_ms(attach);
    report_row("attach to it", turn_meter_stop(meter), "ms",
               "slowest top %.0f ms; %.0f MiB at most", top,
               (double)process_status_field(daemon, "VmHWM") / 1024);
    assert_status(attach, 0);
    check_report(attach, &(struct ending){0});
}
