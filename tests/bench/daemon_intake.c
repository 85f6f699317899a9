#include "tests/bench/daemon_intake.h"

#include "tests/bench/daemon_meters.h"
#include "tests/bench/report.h"
#include "tests/bench/versions.h"
#include "tests/support/fake_layer.h"

#include <unistd.h>

enum {
    ROUNDS_MAX = 9,
    OBJECTS = 1000,
    OBJECT_SIZE = 65536,
    BURST = 500, /* few enough that none is folded */
    SETTLE_MS = 300,
};

/* One daemon, with a source of each kind. */
struct rival {
    clockid_t clock;
    struct fake_layer fake_layer;
    struct process *actor;
    uint64_t records[OBJECTS];
    uint64_t inodes, bursts;
};

/* Each returns how many events it has made. */

static uint64_t replace_objects(struct rival *rival, uint64_t count, bool shareable)
{
    for (uint64_t i = 0; i < count; i++) {
        uint64_t *record = &rival->records[i % OBJECTS];
        fake_layer_free(&rival->fake_layer, *record);
        *record = shareable
                      ? fake_layer_export(&rival->fake_layer, OBJECT_SIZE, ++rival->inodes)->record
                      : fake_layer_allocate(&rival->fake_layer, OBJECT_SIZE)->record;
    }
    fake_layer_flush(&rival->fake_layer);
    return 2 * count;
}

static uint64_t replace_private(struct rival *rival)
{
    return replace_objects(rival, quick ? 10000 : 1000000, false);
}

static uint64_t replace_shareable(struct rival *rival)
{
    return replace_objects(rival, quick ? 10000 : 300000, true);
}

static uint64_t make_bursts(struct rival *rival)
{
    const uint64_t count = quick ? 2 : 50;

    for (uint64_t i = 0; i < count; i++, rival->bursts++) {
        actor_do(rival->actor, "storm %d 64K", BURST);
        usleep(15 * 1000);
    }
    return 2 * count * BURST;
}

static void rival_start(struct rival *rival, enum version version)
{
    *rival = (struct rival){0};
    assert_int_equal(clock_getcpuclockid(version_start_daemon(version)->pid, &rival->clock), 0);
    rival->actor = actor_spawn(version_layer(VERSION_THIS), ACTOR);
    actor_do(rival->actor, "device");
    assert_int_equal(fake_layer_connect(&rival->fake_layer), 0);
    fake_layer_greet(&rival->fake_layer, "churn");
    for (size_t i = 0; i < OBJECTS; i++)
        rival->records[i] = fake_layer_allocate(&rival->fake_layer, OBJECT_SIZE)->record;
}

/* In picoseconds for each event. */
static uint64_t rival_time(struct rival *rival, uint64_t (*make_events)(struct rival *rival))
{
    const uint64_t before = clock_ns(rival->clock);
    const uint64_t events = make_events(rival);

    usleep(SETTLE_MS * 1000);
    return (clock_ns(rival->clock) - before) * 1000 / events;
}

static void race(struct rival *rivals, const char *title,
                 uint64_t (*make_events)(struct rival *rival))
{
    const size_t rounds = quick ? 1 : ROUNDS_MAX;
    uint64_t times[VERSION_COUNT][ROUNDS_MAX];

    for (size_t round = 0; round < rounds; round++)
        for (enum version version = 0; version < VERSION_COUNT; version++)
            times[version][round] = rival_time(&rivals[version], make_events);

    printf("\nThe daemon's CPU time for an event: %s\n", title);
    for (enum version version = 0; version < VERSION_COUNT; version++) {
        const double own = (double)quantile(times[version], rounds, 0.5);
        report_row(version_name(version), own / 1000, "ns", "median of %zu; %.2f times version 1.0",
                   rounds, own / (double)quantile(times[VERSION_1_0], rounds, 0.5));
    }
}

void intake(void **state)
{
    static struct rival rivals[VERSION_COUNT];

    for (enum version version = 0; version < VERSION_COUNT; version++)
        rival_start(&rivals[version], version);
    race(rivals, "a real program's bursts of 500 pairs, 15 ms apart", make_bursts);
    race(rivals, "private memory, as fast as it can be sent", replace_private);
    race(rivals, "shareable memory, likewise", replace_shareable);

    for (enum version version = 0; version < VERSION_COUNT; version++) {
        version_use_socket(version);
        expect("top", ".used == %d and process(%d).allocations == %" PRIu64, OBJECTS * OBJECT_SIZE,
               rivals[version].actor->pid, rivals[version].bursts * BURST);
        fake_layer_close(&rivals[version].fake_layer);
    }
}
