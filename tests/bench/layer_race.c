#include "tests/bench/layer_race.h"

#include "tests/bench/report.h"
#include "tests/support/harness.h"

#include <unistd.h>

enum {
    RIVALS_MAX = 6,
    STORM = 10000,
    BURST = 500, /* few enough that none is folded */
    /* So that one rival's last batch does not run into the next one's round. */
    PAUSE_US = 20 * 1000,
};

/* The first has no layer. */
struct race {
    struct rival {
        const char *title;
        struct process *actor;
        bool ours;
        uint64_t allocations;
        uint64_t times[RACE_ROUNDS_MAX];
    } rivals[RIVALS_MAX];
    size_t count, rounds;
};

static void race_enter(struct race *race, const char *title, bool ours, const char *const argv[])
{
    struct rival *rival = &race->rivals[race->count++];

    *rival = (struct rival){title, actor_spawnv(argv), ours, .allocations = 2};
    actor_do(rival->actor, "allocate kept 1M");
    actor_do(rival->actor, "buffer placed 64K kept 512K");
    /* A storm has a thread of its own, after which libc takes its locks in every rival. */
    actor_do(rival->actor, "storm 1 64K");
}

static void race_finish(const struct race *race)
{
    for (size_t i = 0; i < race->count; i++)
        actor_finish(race->rivals[i].actor);
}

/* Interleaved, after a round that only warms up. */
static void race_run(struct race *race, const char *command)
{
    for (size_t round = 0; round <= race->rounds; round++) {
        for (struct rival *rival = race->rivals; rival < race->rivals + race->count; rival++) {
            const char *reply = actor_do(rival->actor, "%s", command);
            if (strncmp(command, "storm", strlen("storm")) == 0)
                rival->allocations += strtoull(reply, NULL, 10);
            rival->times[round ? round - 1 : 0] = strtoull(strrchr(reply, ' '), NULL, 10);
            usleep(PAUSE_US);
        }
    }
}

static double rival_ns(struct race *race, size_t index, double fraction, unsigned repeats)
{
    return (double)quantile(race->rivals[index].times, race->rounds, fraction) / repeats;
}

static void race_check(const struct race *race, unsigned threads, bool may_fold)
{
    for (const struct rival *rival = race->rivals; rival < race->rivals + race->count; rival++)
        if (rival->ours)
            expect("top",
                   "process(%d) | .rss - (.internal // 0) == MiB and .peak == .rss + %u * 64 * KiB"
                   " and .allocations == %" PRIu64 " and (%s or .folded == 0)"
                   " and (.unused | IN(null, MiB - 64 * KiB))",
                   rival->actor->pid, threads, rival->allocations, may_fold ? "true" : "false");
}

/* Returns the time of a pair with no layer. */
static double race_allocations(struct race *race, const char *title, unsigned pairs,
                               unsigned threads, double fraction)
{
    const double other = fraction ? 0 : 0.5;

    race_run(race, harness_format("storm %u 64K threads=%u", pairs, threads));
    const double bare = rival_ns(race, 0, fraction, pairs);
    printf("\nAllocate and free on %s, %s: the %s round of %u pairs; %.0f ns with no layer\n",
           driver_current()->name, title, fraction ? "median" : "best", pairs, bare);
    for (size_t i = 1; i < race->count; i++) {
        const double own = rival_ns(race, i, fraction, pairs);
        report_row(race->rivals[i].title, own / bare, "x", "%.0f ns; by the %s round %.2f x", own,
                   other ? "median" : "best",
                   rival_ns(race, i, other, pairs) / rival_ns(race, 0, other, pairs));
    }
    race_check(race, threads, pairs > BURST);
    return bare;
}

struct added {
    double ns[RIVALS_MAX];
    double bare;
};

static struct added race_buffers(struct race *race, unsigned count, double fraction)
{
    race_run(race, harness_format("churn %u 4K kept", count));
    struct added added = {.bare = rival_ns(race, 0, fraction, count)};
    for (size_t i = 1; i < race->count; i++)
        added.ns[i] = rival_ns(race, i, fraction, count) - added.bare;
    race_check(race, 1, count > BURST);
    return added;
}

static void print_buffers(const struct race *race, const char *title, const struct added *added,
                          double allocation)
{
    printf("\nTime added to creating, binding and destroying a buffer on %s, in bare allocations,"
           " %s; %.0f ns with no layer\n",
           driver_current()->name, title, added->bare);
    for (size_t i = 1; i < race->count; i++)
        report_row(race->rivals[i].title, added->ns[i] / allocation, "", "%.0f ns", added->ns[i]);
}

static void race_begin(struct race *race, const char *driver, size_t rounds)
{
    *race = (struct race){.rounds = rounds};
    driver_use(driver);
    race_enter(race, "no layer", false, ARGV(NO_LAYER, ACTOR));
    race_enter(race, "vkmem", true, ARGV(ACTOR));
    if (driver_current()->reports)
        race_enter(race, "with VKMEM_ADDRESSES=0", true, ARGV("VKMEM_ADDRESSES=0", ACTOR));
}

void race_on(const char *driver, size_t rounds)
{
    struct race race;

    race_begin(&race, driver, rounds);
    race_enter(&race, "gfxreconstruct instead", false,
               ARGV(NO_LAYER, "VK_INSTANCE_LAYERS=VK_LAYER_LUNARG_gfxreconstruct",
                    harness_format("GFXRECON_CAPTURE_FILE=%s", harness_path("capture")), ACTOR));
    race_enter(&race, "the validation layer instead", false,
               ARGV(NO_LAYER, "VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation", ACTOR));

    /* Bursts first, so that the check can tell that nothing has folded. */
    const double in_burst = race_allocations(&race, "every event sent", BURST, 1, 0.5);
    const struct added sent = race_buffers(&race, BURST, 0.5);
    const double in_storm = race_allocations(&race, "in a storm", STORM, 1, 0);
    const struct added folded = race_buffers(&race, STORM, 0);
    print_buffers(&race, "every event sent, the median round", &sent, in_burst);
    print_buffers(&race, "in a storm, the best round", &folded, in_storm);
    race_finish(&race);
}

/* Two threads are at their fastest when they happen not to meet, so the median counts. */
void race_two_threads(const char *driver, size_t rounds)
{
    struct race race;

    race_begin(&race, driver, rounds);
    race_allocations(&race, "a storm on each of two threads", STORM, 2, 0.5);
    race_finish(&race);
}
