/* What the layer costs a program while a daemon records. Usage: bench_layer [--quick] */
#include "tests/bench/layer_program.h"
#include "tests/bench/layer_race.h"
#include "tests/bench/report.h"
#include "tests/bench/versions.h"

#include <glob.h>
#include <unistd.h>

enum {
    STARTS_MAX = 101,
    DESTROYS = 7,
};

static const char *const drivers[] = {"radv", "turnip", "lavapipe"};

static void calls(void **state)
{
    daemon_start();
    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++)
        race_on(drivers[i], i == 0);
    race_two_threads("turnip");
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
    const size_t starts = quick ? 2 : STARTS_MAX;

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
        report_row(drivers[i], own - base, "ms", "%.2f ms against %.2f", own, base);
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

/* In bytes, over what the same command takes with no layer. */
static double memory_of_each(struct process *with, struct process *without, const char *command,
                             unsigned count)
{
    struct process *const actors[] = {with, without};
    double kib[2];

    for (size_t i = 0; i < 2; i++) {
        const uint64_t before = memory_after(actors[i], "storm 100000 64K");
        kib[i] = (double)(memory_after(actors[i], command) - before);
    }
    return (kib[0] - kib[1]) * 1024 / count;
}

static void memory(void **state)
{
    const unsigned objects = quick ? 10000 : 100000;
    const size_t starts = quick ? 2 : STARTS_MAX;
    uint64_t with[STARTS_MAX], without[STARTS_MAX];

    driver_use("turnip");
    daemon_start();
    /* By medians: the driver's own heap differs by 100 KiB from one start to the next. */
    for (size_t i = 0; i < starts; i++) {
        without[i] = memory_after_storm(ARGV(NO_LAYER, ACTOR));
        with[i] = memory_after_storm(ARGV(ACTOR));
    }
    const double fixed =
        (double)quantile(with, starts, 0.5) - (double)quantile(without, starts, 0.5);

    struct process *actor = actor_spawn(ACTOR), *bare = actor_spawn(NO_LAYER, ACTOR);
    const double object =
        memory_of_each(actor, bare, harness_format("fill a %u 4K", objects), objects);
    expect("top", "process(%d) | .rss - .internal == %u * 4 * KiB", actor->pid, objects);

    actor = actor_spawn(ACTOR);
    bare = actor_spawn(NO_LAYER, ACTOR);
    actor_do(actor, "allocate block 64M");
    actor_do(bare, "allocate block 64M");
    const double resource = memory_of_each(
        actor, bare, harness_format("buffer b 256 block 0 count=%u", objects), objects);
    expect("top", "process(%d).unused == 64 * MiB - %u * 256", actor->pid, objects);

    puts("\nThe layer's memory, on turnip");
    report_row("with no objects, after a storm", fixed, "KiB", "anonymous, resident");
    report_row("for each live allocation", object, "B", "with %u of them", objects);
    report_row("for each live resource", resource, "B", "likewise");
}

/* Of the storm's thread. The only other that reads that clock is the layer's sender. */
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
        const bool stormed =
            strstr(calls, "CLOCK_THREAD_CPUTIME_ID") && !strstr(calls, "vkmem-sender");
        for (; stormed && *calls; calls++)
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
    report_row("added to a million pairs", (double)with - (double)without, "", "in %.0f ms",
               (double)wall_ns / NS_PER_MS);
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
    const unsigned seconds = quick ? 1 : 20;
    struct process *daemon = daemon_start(), *actor = actor_start();

    actor_do(actor, "allocate a 1M");
    expect("top", ".used == MiB");
    sleep(3);
    const uint64_t layer = count_wake_ups(actor, "vkmem-"), own = count_wake_ups(daemon, "");
    sleep(seconds);

    printf("\nIdle for %u s, with one program connected\n", seconds);
    report_row("wake-ups in the layer", (double)(count_wake_ups(actor, "vkmem-") - layer), "",
               "on both its threads");
    report_row("waits in the daemon", (double)(count_wake_ups(daemon, "") - own), "",
               "on all threads; a heartbeat is written once a minute");
    report_row("the daemon, resident", (double)process_status_field(daemon, "VmRSS") / 1024, "MiB",
               "%.1f MiB of it anonymous", (double)process_status_field(daemon, "RssAnon") / 1024);
}

/* On lavapipe, of a device that has nothing, beside one with so many buffers. */
static double empty_device_ms(const char *const argv[], uint32_t buffers)
{
    struct process *actor = actor_spawnv(argv);
    uint64_t times[DESTROYS];

    actor_do(actor, "allocate block %" PRIu32, buffers * 256);
    actor_do(actor, "buffer b 256 block 0 count=%" PRIu32, buffers);
    if (strcmp(argv[0], NO_LAYER_FOLDERS) != 0)
        expect("top", "process(%d) | .rss == %" PRIu32 " and .unused == 0", actor->pid,
               buffers * 256);
    for (size_t i = 0; i < DESTROYS; i++) {
        actor_do(actor, "device sibling");
        usleep(20 * 1000);
        times[i] = strtoull(actor_do(actor, "destroy timed"), NULL, 10);
    }
    actor_finish(actor);
    return (double)quantile(times, DESTROYS, 0.5) / NS_PER_MS;
}

static void empty_device(void **state)
{
    const uint32_t buffers = quick ? 10000 : 1000000;

    daemon_start();
    printf("\nDestroying an empty device, while another has %" PRIu32 " buffers\n", buffers);
    report_row("no layer", empty_device_ms(ARGV(NO_LAYER, ACTOR), buffers), "ms", "median of %d",
               DESTROYS);
    for (enum version version = 0; version <= VERSION_1_1; version++)
        report_row(version_name(version),
                   empty_device_ms(ARGV(version_layer(version), ACTOR), buffers), "ms", "likewise");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest parts[] = {
        HARNESS_TEST(calls),        HARNESS_TEST(real_program), HARNESS_TEST(start_up),
        HARNESS_TEST(memory),       HARNESS_TEST(system_calls), HARNESS_TEST(idle),
        HARNESS_TEST(empty_device),
    };
    quick = argc > 1 && strcmp(argv[1], "--quick") == 0;
    return cmocka_run_group_tests(parts, NULL, NULL);
}
