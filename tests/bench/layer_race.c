#include "tests/bench/layer_race.h"

#include "tests/bench/report.h"
#include "tests/bench/versions.h"

#include <unistd.h>

enum {
    RIVALS_MAX = 7,
    ROUNDS = 41, /* of one rival in a row, which make a set */
    SETS_USUAL = 3,
    SETS_MAX = 9,
    STORM = 10000,
    BURST = 500, /* few enough that none is folded */
    PAUSE_US = 15 * 1000,
};

enum pick {
    PICK_MEDIAN,
    PICK_BEST,
};

/* The first has no layer. */
struct race {
    struct rival {
        const char *title;
        struct process *actor;
        bool ours;
        uint64_t allocations;
        uint64_t medians[SETS_MAX], bests[SETS_MAX]; /* of the rounds of each set */
    } rivals[RIVALS_MAX];
    size_t count, sets;
    bool is_thorough;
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

static void rival_run_set(struct rival *rival, const char *command, size_t set)
{
    const size_t rounds = quick ? 2 : ROUNDS;
    uint64_t times[ROUNDS];

    for (size_t round = 0; round < rounds; round++) {
        usleep(PAUSE_US);
        const char *reply = actor_do(rival->actor, "%s", command);
        if (strncmp(command, "storm", strlen("storm")) == 0)
            rival->allocations += strtoull(reply, NULL, 10);
        times[round] = strtoull(strrchr(reply, ' '), NULL, 10);
    }
    rival->medians[set] = quantile(times, rounds, 0.5);
    rival->bests[set] = times[0];
}

/* The rivals take turns, a set at a time. */
static void race_run(struct race *race, const char *command, size_t sets)
{
    race->sets = quick ? 1 : sets;
    for (size_t set = 0; set < race->sets; set++)
        for (size_t i = 0; i < race->count; i++)
            rival_run_set(&race->rivals[i], command, set);
}

/* The median set's time, going by its median round or by its best. */
static double rival_ns(struct race *race, size_t index, enum pick pick, unsigned repeats)
{
    struct rival *rival = &race->rivals[index];

    return (double)quantile(pick == PICK_BEST ? rival->bests : rival->medians, race->sets, 0.5) /
           repeats;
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
                               unsigned threads, enum pick pick)
{
    static const char *const words[] = {[PICK_MEDIAN] = "median", [PICK_BEST] = "best"};
    const enum pick other = pick == PICK_BEST ? PICK_MEDIAN : PICK_BEST;

    race_run(race, harness_format("storm %u 64K threads=%u", pairs, threads),
             race->is_thorough ? SETS_MAX : SETS_USUAL);
    const double bare = rival_ns(race, 0, pick, pairs);
    printf("\nAllocate and free on %s, %s: the %s round of %u pairs; %.0f ns with no layer\n",
           driver_current()->name, title, words[pick], pairs, bare);
    for (size_t i = 1; i < race->count; i++) {
        const double own = rival_ns(race, i, pick, pairs);
        report_row(race->rivals[i].title, own / bare, "x", "%.0f ns; by the %s round %.2f x", own,
                   words[other], rival_ns(race, i, other, pairs) / rival_ns(race, 0, other, pairs));
    }
    race_check(race, threads, pairs > BURST);
    return bare;
}

struct added {
    double ns[RIVALS_MAX];
    double bare;
};

static struct added race_buffers(struct race *race, unsigned count, enum pick pick)
{
    race_run(race, harness_format("churn %u 4K kept", count), SETS_USUAL);
    struct added added = {.bare = rival_ns(race, 0, pick, count)};
    for (size_t i = 1; i < race->count; i++)
        added.ns[i] = rival_ns(race, i, pick, count) - added.bare;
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

static void race_begin(struct race *race, const char *driver, bool thorough)
{
    *race = (struct race){.is_thorough = thorough};
    driver_use(driver);
    race_enter(race, "no layer", false, ARGV(NO_LAYER, ACTOR));
    race_enter(race, "vkmem", true, ARGV(ACTOR));
    if (driver_current()->reports)
        race_enter(race, "with VKMEM_ADDRESSES=0", true, ARGV("VKMEM_ADDRESSES=0", ACTOR));
}

void race_on(const char *driver, bool thorough)
{
    struct race race;

    race_begin(&race, driver, thorough);
    for (enum version version = VERSION_1_1; thorough && version < VERSION_COUNT; version++)
        race_enter(&race, version_name(version), true, ARGV(version_layer(version), ACTOR));
    race_enter(&race, "gfxreconstruct instead", false,
               ARGV(NO_LAYER, "VK_INSTANCE_LAYERS=VK_LAYER_LUNARG_gfxreconstruct",
                    harness_format("GFXRECON_CAPTURE_FILE=%s", harness_path("capture")), ACTOR));
    race_enter(&race, "the validation layer instead", false,
               ARGV(NO_LAYER, "VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation", ACTOR));

    /* Bursts first, so that the check can tell that nothing has folded. */
    const double in_burst = race_allocations(&race, "every event sent", BURST, 1, PICK_MEDIAN);
    const struct added sent = race_buffers(&race, BURST, PICK_MEDIAN);
    const double in_storm = race_allocations(&race, "in a storm", STORM, 1, PICK_BEST);
    const struct added folded = race_buffers(&race, STORM, PICK_BEST);
    print_buffers(&race, "every event sent, the median round", &sent, in_burst);
    print_buffers(&race, "in a storm, the best round", &folded, in_storm);
    race_finish(&race);
}

/* Two threads are at their fastest when they happen not to meet, so the median counts. */
void race_two_threads(const char *driver)
{
    struct race race;

    race_begin(&race, driver, false);
    race_allocations(&race, "a storm on each of two threads", STORM, 2, PICK_MEDIAN);
    race_finish(&race);
}
