#include "tests/bench/daemon_large.h"

#include "tests/bench/daemon_meters.h"
#include "tests/bench/report.h"
#include "tests/bench/timing.h"
#include "tests/support/fake_layer.h"

#include <math.h>
#include <unistd.h>
#include <vulkan/vulkan_core.h>

enum {
    RECORDS_MAX = 1000000,
    BLOCKS = 250,
    SLOT_SIZE = 65536, /* no object or resource is larger */
    NAMED_EVERY = 10,
    TIMINGS = 11,
    HOLDS = 3,
    GIVE_BACK_S = 15,
    SMALL_MIB = 25,
};

static struct fake_layer fake_layer;
static uint64_t records[RECORDS_MAX];

static size_t record_count(void)
{
    return quick ? RECORDS_MAX / 50 : RECORDS_MAX;
}

/* In no order, and with many ties. */
static uint64_t size_of(uint64_t index)
{
    return 256 * (1 + index * 7919 % (SLOT_SIZE / 256));
}

static const char *own_pid(void)
{
    return harness_format("%d", getpid());
}

static void report_against_top(const char *title, const char *const argv[])
{
    uint64_t tops[TIMINGS], times[TIMINGS];

    for (size_t i = 0; i < TIMINGS; i++) {
        tops[i] = command_time(ARGV(VKMEMCTL, "top"));
        times[i] = command_time(argv);
    }
    const double top = (double)quantile(tops, TIMINGS, 0.5) / NS_PER_MS;
    const double time = (double)quantile(times, TIMINGS, 0.5) / NS_PER_MS;
    report_row(title, time / top, "x", "%.1f ms against %.1f; medians of %d", time, top, TIMINGS);
}

static void report_hold(const char *title, const char *const argv[])
{
    double longest = 0;

    for (size_t i = 0; i < HOLDS; i++)
        longest = fmax(longest, command_hold_ms(argv));
    report_row(title, longest, "ms", "its longest turn of the loop, in %d runs", HOLDS);
}

/* Watches the daemon until it is small again, or for GIVE_BACK_S. */
static void report_give_back(const char *title, struct process *daemon, double before)
{
    const uint64_t began = clock_ns(CLOCK_MONOTONIC);
    double seconds = 0;

    while (daemon_resident_mib(daemon) > SMALL_MIB && seconds < GIVE_BACK_S) {
        usleep(250 * 1000);
        seconds = (double)(clock_ns(CLOCK_MONOTONIC) - began) / NS_PER_S;
    }
    report_row(title, daemon_resident_mib(daemon), "MiB", "resident %.1f s later, from %.0f MiB",
               seconds, before);
}

/* Another program stays throughout, so the daemon is never empty. */
static struct process *start_beside_another(void)
{
    struct process *daemon = daemon_start();

    actor_do(actor_start(), "allocate a 1M");
    expect("top", ".used == MiB");
    assert_int_equal(fake_layer_connect(&fake_layer), 0);
    fake_layer_greet(&fake_layer, "large");
    return daemon;
}

static void expect_own_rss(uint64_t rss)
{
    fake_layer_flush(&fake_layer);
    expect("top", "process(%d).rss == %" PRIu64 " and .used == %" PRIu64 " + MiB", getpid(), rss,
           rss);
}

void many_objects(void **state)
{
    const size_t count = record_count();
    struct process *daemon = start_beside_another();
    struct turn_meter *meter = turn_meter_start();
    uint64_t total = 0;

    for (size_t i = 0; i < count; i++) {
        records[i] = fake_layer_allocate(&fake_layer, size_of(i))->record;
        total += size_of(i);
    }
    expect_own_rss(total);
    expect_now(
        harness_format("objects -n 5 %s", own_pid()),
        "all(.objects[]; .size == %d) and .omitted == %zu and .subtotals[0].size == %" PRIu64,
        SLOT_SIZE, count - 5, total);

    printf("\nOne process with %zu objects\n", count);
    report_row("making them", turn_meter_stop(meter), "ms", "the longest turn of the loop");
    report_against_top("objects -n 5, against top",
                       ARGV(VKMEMCTL, "objects", "-n", "5", own_pid()));
    report_hold("objects -n 5", ARGV(VKMEMCTL, "objects", "-n", "5", own_pid()));
    report_hold("objects, in full", ARGV(VKMEMCTL, "objects", own_pid()));

    /* A few stay, spread over all the memory that the others took. */
    const double before = daemon_resident_mib(daemon);
    meter = turn_meter_start();
    for (size_t i = 0; i < count; i++) {
        if (i % (RECORDS_MAX / 100) == 0)
            continue;
        fake_layer_free(&fake_layer, records[i]);
        total -= size_of(i);
    }
    fake_layer_flush(&fake_layer);
    report_give_back("the daemon, once they are freed", daemon, before);
    expect_own_rss(total);
    report_row("freeing them", turn_meter_stop(meter), "ms", "the longest turn of the loop");

    for (size_t i = 0; i < count; i++)
        fake_layer_allocate(&fake_layer, size_of(i));
    fake_layer_flush(&fake_layer);
    meter = turn_meter_start();
    fake_layer_close(&fake_layer);
    expect("top", ".used == MiB");
    report_row("hanging up with as many", turn_meter_stop(meter), "ms", "likewise");
}

/* Each has an address range too. Returns the bytes that they bind. */
static uint64_t place_resources(const uint64_t *blocks, size_t first, size_t end)
{
    uint64_t bound = 0;

    for (size_t i = first; i < end; i++) {
        Wire__Change *resource =
            fake_layer_place(&fake_layer, blocks[i % BLOCKS], i / BLOCKS * SLOT_SIZE, size_of(i));
        resource->flags |= WIRE__FLAG__FLAG_MAPPED;
        resource->address = (UINT64_C(1) << 40) + i * SLOT_SIZE;
        resource->extent = resource->size;
        resource->kind = (Wire__ResourceKind)(i % 7);
        records[i] = resource->handle;
        bound += resource->size;
    }
    fake_layer_flush(&fake_layer);
    return bound;
}

void many_resources(void **state)
{
    const size_t count = record_count(), warm_up = count / 5;
    const uint64_t block_size = count / BLOCKS * SLOT_SIZE;
    struct process *daemon = start_beside_another();
    uint64_t blocks[BLOCKS];

    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = fake_layer_allocate(&fake_layer, block_size)->record;
    /* The first ones also fill the daemon's queue of changes, which is no cost of theirs. */
    uint64_t bound = place_resources(blocks, 0, warm_up);
    const uint64_t cpu_before = daemon_cpu_at_rest(daemon);
    const double mib_before = daemon_resident_mib(daemon);
    bound += place_resources(blocks, warm_up, count);
    const double cpu = (double)(daemon_cpu_at_rest(daemon) - cpu_before);
    const double mib = daemon_resident_mib(daemon) - mib_before;

    expect_own_rss(BLOCKS * block_size);
    expect_now(harness_format("resources -n 5 %s", own_pid()),
               ".unused == %" PRIu64 " and ([.kinds[].size] | add) == %" PRIu64
               " and ([.kinds[].count] | add) == %zu",
               BLOCKS * block_size - bound, bound, count);

    printf("\nOne process with %zu buffers in %d blocks, each with its address range\n", count,
           BLOCKS);
    report_row("a resource, in the daemon", mib * (1 << 20) / (double)(count - warm_up), "B",
               "resident; %.0f ns to take in", cpu / (double)(count - warm_up));
    report_against_top("resources, against top", ARGV(VKMEMCTL, "resources", own_pid()));

    for (size_t i = 0; i < count; i += NAMED_EVERY)
        fake_layer_name(&fake_layer, records[i], harness_format("Mesh %zu", i))->type =
            VK_OBJECT_TYPE_BUFFER;
    expect_own_rss(BLOCKS * block_size);
    report_hold("resources --json, in full", ARGV(VKMEMCTL, "resources", "--json", own_pid()));
    report_hold("resources --group", ARGV(VKMEMCTL, "resources", "--group", own_pid()));
    report_hold("addr, of one address", ARGV(VKMEMCTL, "addr", own_pid(), "0x10000000000"));
    report_hold("addr, in full", ARGV(VKMEMCTL, "addr", own_pid()));

    const double before = daemon_resident_mib(daemon);
    fake_layer_close(&fake_layer);
    report_give_back("the daemon, once it has hung up", daemon, before);
    expect("top", ".used == MiB");
}
