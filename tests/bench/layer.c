/* What the layer costs a program, with a daemon running and recording. Usage: bench_layer [--quick]
 */
#include "tests/bench/report.h"
#include "tests/support/harness.h"

#include <glob.h>
#include <unistd.h>

#define NO_LAYER "XDG_DATA_DIRS=/usr/share", "VKMEM_DISABLE=1"

enum {
    ROUNDS_MAX = 41,
    STARTS_MAX = 201,
    PAIRS = 10000,
    BURST_PAIRS = 500, /* few enough that none is folded */
};

static bool quick;

static size_t rounds(void)
{
    return quick ? 3 : ROUNDS_MAX;
}

struct rival {
    const char *title;
    double target;
    const char *const *argv;
    bool ours;
    struct process *actor;
    uint64_t pairs;
    uint64_t times[ROUNDS_MAX];
};

static uint64_t storm(struct rival *rival, unsigned pairs, unsigned threads)
{
    const char *reply = actor_do(rival->actor, "storm %u 64K threads=%u", pairs, threads);
    rival->pairs += strtoull(reply, NULL, 10);
    usleep(20 * 1000); /* so that its last batch does not run into the next rival's round */
    return strtoull(strrchr(reply, ' '), NULL, 10);
}

/* The first rival has no layer. The targets are for full rounds. */
static void race(struct rival *rivals, size_t count, unsigned pairs, unsigned threads)
{
    for (size_t i = 0; i < count; i++) {
        rivals[i].actor = actor_spawnv(rivals[i].argv);
        actor_do(rivals[i].actor, "allocate kept 1M");
        storm(&rivals[i], pairs, threads);
    }
    for (size_t round = 0; round < rounds(); round++)
        for (size_t i = 0; i < count; i++)
            rivals[i].times[round] = storm(&rivals[i], pairs, threads);

    /* Two threads are at their fastest when they happen not to meet, so there the median counts. */
    const double chosen = threads > 1 ? 0.5 : 0;
    const double base = (double)quantile(rivals[0].times, rounds(), chosen);
    const double median = (double)quantile(rivals[0].times, rounds(), 0.5);
    for (struct rival *rival = rivals + 1; rival < rivals + count; rival++) {
        const double own = (double)quantile(rival->times, rounds(), chosen);
        report_figure(rival->title, own / base, "x", pairs == PAIRS ? rival->target : NO_TARGET,
                      "%.0f ns against %.0f; by medians %.2f x", own / pairs, base / pairs,
                      (double)quantile(rival->times, rounds(), 0.5) / median);
        if (rival->ours)
            expect("top",
                   "process(%d) | .rss - (.internal // 0) == MiB and .peak == .rss + %u * 64 * KiB "
                   "and .allocations == %" PRIu64 " + 1 and (%u > %d or .folded == 0)",
                   rival->actor->pid, threads, rival->pairs, pairs, BURST_PAIRS);
    }
    for (size_t i = 0; i < count; i++)
        actor_finish(rivals[i].actor);
}

static void race_on(const char *driver, unsigned pairs, unsigned threads)
{
    driver_use(driver);
    const bool addresses = driver_current()->reports;
    struct rival rivals[5] = {
        {"no layer", NO_TARGET, ARGV(NO_LAYER, ACTOR)},
        {"defaults", addresses ? 1.65 : 2.5, ARGV("VKMEM_ADDRESSES=1", ACTOR), true},
    };
    size_t count = 2;

    if (addresses)
        rivals[count++] =
            (struct rival){"VKMEM_ADDRESSES=0", 1.25, ARGV("VKMEM_ADDRESSES=0", ACTOR), true};
    if (pairs == PAIRS && threads == 1) {
        rivals[count++] = (struct rival){
            "gfxreconstruct instead", NO_TARGET,
            ARGV(NO_LAYER, "VK_INSTANCE_LAYERS=VK_LAYER_LUNARG_gfxreconstruct",
                 harness_format("GFXRECON_CAPTURE_FILE=%s", harness_path("capture")), ACTOR)};
        rivals[count++] =
            (struct rival){"validation instead", NO_TARGET,
                           ARGV(NO_LAYER, "VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation", ACTOR)};
    }
    printf("\nAllocate + free on %s: rounds of %u pairs%s\n", driver, pairs,
           threads > 1      ? " on each of two threads"
           : pairs == PAIRS ? ""
                            : ", every event sent");
    race(rivals, count, pairs, threads);
}

static const char *const drivers[] = {"radv", "turnip", "lavapipe"};

static void allocation(void **state)
{
    daemon_start();
    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
        race_on(drivers[i], PAIRS, 1);
        race_on(drivers[i], BURST_PAIRS, 1);
    }
    race_on("turnip", PAIRS, 2);
}

static uint64_t time_to_first_allocation(const char *const argv[])
{
    struct process *actor = driver_startv(argv);

    assert_status(actor, 0);
    const char *replies = lines_with(process_output(actor), "ok ");
    return strtoull(strrchr(replies, ' '), NULL, 10) - strtoull(strchr(replies, ' '), NULL, 10);
}

static void start_up(void **state)
{
#define FIRST_ALLOCATION ACTOR, "clock", "allocate a 64K", "clock"
    const size_t starts = quick ? 3 : STARTS_MAX;

    daemon_start();
    puts("\nStart-up to the first allocation, over that with no layer");
    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
        uint64_t with[STARTS_MAX], without[STARTS_MAX];
        driver_use(drivers[i]);
        for (size_t round = 0; round < starts; round++) {
            without[round] = time_to_first_allocation(ARGV(NO_LAYER, FIRST_ALLOCATION));
            with[round] = time_to_first_allocation(ARGV(FIRST_ALLOCATION));
        }
        const double base = (double)quantile(without, starts, 0.25) / NS_PER_MS;
        const double own = (double)quantile(with, starts, 0.25) / NS_PER_MS;
        report_figure(drivers[i], own - base, "ms", base * 0.03 > 1 ? base * 0.03 : 1,
                      "%.2f ms against %.2f", own, base);
    }
    expect("history", "(.runs | length) == %zu", ARRAY_SIZE(drivers) * starts);
}

/* In KiB. The layer's code is left out, since all processes share one copy. */
static uint64_t memory_after(struct process *actor, const char *command)
{
    actor_do(actor, "%s", command);
    return process_status_field(actor, "RssAnon");
}

static uint64_t memory_after_storm(const char *const argv[])
{
    struct process *actor = actor_spawnv(argv);
    const uint64_t kib = memory_after(actor, "storm 100000 64K");

    actor_finish(actor);
    return kib;
}

static double memory_of_objects(struct process *actor, unsigned count)
{
    const uint64_t before = memory_after(actor, "storm 100000 64K");
    return (double)(memory_after(actor, harness_format("fill a %u 4K", count)) - before);
}

static void memory(void **state)
{
    const unsigned objects = quick ? 10000 : 100000;
    uint64_t with[ROUNDS_MAX], without[ROUNDS_MAX];

    driver_use("turnip");
    daemon_start();
    /* By medians: the driver's own heap differs by 100 KiB from one start to the next. */
    for (size_t i = 0; i < rounds(); i++) {
        without[i] = memory_after_storm(ARGV(NO_LAYER, ACTOR));
        with[i] = memory_after_storm(ARGV(ACTOR));
    }
    const double fixed =
        (double)quantile(with, rounds(), 0.5) - (double)quantile(without, rounds(), 0.5);

    struct process *actor = actor_spawn(ACTOR);
    const double all = memory_of_objects(actor, objects) -
                       memory_of_objects(actor_spawn(NO_LAYER, ACTOR), objects);
    expect("top", "process(%d) | .rss - .internal == %u * 4 * KiB", actor->pid, objects);

    puts("\nThe layer's memory, on turnip");
    report_figure("with no objects, after a storm", fixed, "KiB", 256, "anonymous, resident");
    report_figure("for each live object", all * 1024 / objects, "B", 128, "with %u of them",
                  objects);
}

/* Of the storm's thread, which alone reads that clock. */
static uint64_t count_system_calls(const char *name, const char *variable, uint64_t *wall_ns)
{
    const char *prefix = harness_path(name);
    struct process *traced = process_start_vulkan(variable, "strace", "-ff", "-o", prefix, ACTOR,
                                                  "device", "sleep 100", "storm 1000000 64K");
    glob_t files;
    uint64_t lines = 0;

    assert_status(traced, 0);
    *wall_ns = strtoull(strrchr(process_output(traced), ' '), NULL, 10);
    assert_int_equal(glob(harness_format("%s.*", prefix), 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        const char *calls = harness_read(files.gl_pathv[i]);
        for (bool stormed = strstr(calls, "CLOCK_THREAD_CPUTIME_ID"); stormed && *calls; calls++)
            lines += *calls == '\n';
    }
    globfree(&files);
    assert_true(lines > 0);
    return lines;
}

static void system_calls(void **state)
{
    uint64_t wall_ns;

    daemon_start();
    const uint64_t without = count_system_calls("without", "VKMEM_DISABLE=1", &wall_ns);
    const uint64_t with = count_system_calls("with", "VKMEM_DEBUG=", &wall_ns);
    expect("history", "[.runs[].allocations] == [1000000]");

    puts("\nSystem calls on the program's thread, on lavapipe");
    report_figure("added to a million pairs", (double)with - (double)without, "",
                  1 + (double)wall_ns / (3 * NS_PER_MS), "the target is one for each batch");
}

/* Of the threads whose names start with `name`. */
static uint64_t count_wake_ups(const struct process *process, const char *name)
{
    glob_t threads;
    uint64_t sum = 0;

    assert_int_equal(
        glob(harness_format("/proc/%d/task/*/status", process->pid), 0, NULL, &threads), 0);
    for (size_t i = 0; i < threads.gl_pathc; i++) {
        const char *status = harness_read(threads.gl_pathv[i]);
        if (strstr(status, harness_format("Name:\t%s", name)))
            sum += strtoull(strchr(strstr(status, "\nvoluntary_ctxt"), '\t'), NULL, 10);
    }
    globfree(&threads);
    assert_true(sum > 0);
    return sum;
}

static void idle(void **state)
{
    const unsigned seconds = quick ? 1 : 60;
    struct process *daemon = daemon_start(), *actor = actor_start();

    actor_do(actor, "allocate a 1M");
    expect("top", ".used == MiB");
    sleep(3);
    const uint64_t layer = count_wake_ups(actor, "vkmem-"), own = count_wake_ups(daemon, "");
    sleep(seconds);

    printf("\nIdle for %u s, with one program connected\n", seconds);
    report_figure("wake-ups in the layer", (double)(count_wake_ups(actor, "vkmem-") - layer), "", 0,
                  "on both its threads");
    report_figure("waits in the daemon", (double)(count_wake_ups(daemon, "") - own), "", NO_TARGET,
                  "on all threads; a heartbeat is written once a minute");
    report_figure("the daemon, resident", (double)process_status_field(daemon, "VmRSS") / 1024,
                  "MiB", 10, "%.1f MiB of it anonymous",
                  (double)process_status_field(daemon, "RssAnon") / 1024);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest parts[] = {
        HARNESS_TEST(allocation),   HARNESS_TEST(start_up), HARNESS_TEST(memory),
        HARNESS_TEST(system_calls), HARNESS_TEST(idle),
    };
    quick = argc > 1 && strcmp(argv[1], "--quick") == 0;
    return cmocka_run_group_tests(parts, NULL, NULL);
}
