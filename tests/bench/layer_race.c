#include "tests/bench/layer_race.h"

#include "tests/bench/report.h"
#include "tests/bench/versions.h"

#include <unistd.h>

enum {
    RIVALS_MAX = 8,
    ROUNDS = 41, /* of one rival in a row, which make a set */
    SETS_USUAL = 3,
    SETS_MAX = 7,
    STORM = 10000,
    BURST = 500, /* few enough that none is folded */
    ROUND_PERIOD_US = 15 * 1000,
};

enum pick {
    PICK_MEDIAN,
    PICK_BEST,
};

/* Of one set, in nanoseconds. */
struct result {
    double own, bare;
};

/* The first has no layer. */
struct race {
    struct rival {
        const char *title;
        struct process *actor;
        bool ours;
        uint64_t allocations;
        struct result results[SETS_MAX];
    } rivals[RIVALS_MAX];
    size_t count;
    bool is_thorough;
};

/* What the driver takes to make its two reports, which no layer can go below. */
static const char reports_alone[] = "the driver's callbacks alone";

static void race_enter(struct race *race, const char *title, bool ours, const char *const argv[])
{
    struct rival *rival = &race->rivals[race->count++];

    *rival = (struct rival){title, actor_spawnv(argv), ours, .allocations = 2};
    actor_do(rival->actor, "device %s",
             title == reports_alone ? "deaf callbacks=1 messenger bindings" : "");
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

static uint64_t rival_run_round(struct rival *rival, const char *command)
{
    usleep(ROUND_PERIOD_US / 2);
    const char *reply = actor_do(rival->actor, "%s", command);

    if (strncmp(command, "storm", strlen("storm")) == 0)
        rival->allocations += strtoull(reply, NULL, 10);
    return strtoull(strrchr(reply, ' '), NULL, 10);
}

/* The machine's speed drifts, so a rival and the one with no layer take turns, round by round. */
static struct result race_run_set(struct race *race, struct rival *rival, const char *command,
                                  enum pick pick)
{
    const size_t rounds = quick ? 2 : ROUNDS;
    const double fraction = pick == PICK_BEST ? 0 : 0.5;
    uint64_t own[ROUNDS], bare[ROUNDS];

    for (size_t round = 0; round < rounds; round++) {
        bare[round] = rival_run_round(&race->rivals[0], command);
        own[round] = rival_run_round(rival, command);
    }
    return (struct result){(double)quantile(own, rounds, fraction),
                           (double)quantile(bare, rounds, fraction)};
}

static int result_compare(const void *a, const void *b)
{
    const struct result *left = a, *right = b;
    const double difference = left->own / left->bare - right->own / right->bare;

    return (difference > 0) - (difference < 0);
}

/* Leaves each rival's results sorted by their ratio, and returns how many there are. */
static size_t race_run(struct race *race, const char *command, enum pick pick, size_t wanted_sets)
{
    const size_t sets = quick ? 1 : wanted_sets;

    for (size_t set = 0; set < sets; set++)
        for (struct rival *rival = race->rivals + 1; rival < race->rivals + race->count; rival++)
            rival->results[set] = race_run_set(race, rival, command, pick);
    for (size_t i = 1; i < race->count; i++)
        qsort(race->rivals[i].results, sets, sizeof(struct result), result_compare);
    return sets;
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

static void race_allocations(struct race *race, const char *title, uint32_t pairs, uint32_t threads,
                             enum pick pick)
{
    const size_t sets =
        race_run(race, harness_format("storm %" PRIu32 " 64K threads=%" PRIu32, pairs, threads),
                 pick, race->is_thorough ? SETS_MAX : SETS_USUAL);

    printf("\nAllocate and free on %s, %s: the %s round of %" PRIu32 " pairs\n",
           driver_current()->name, title, pick == PICK_BEST ? "best" : "median", pairs);
    for (size_t i = 1; i < race->count; i++) {
        const struct result *results = race->rivals[i].results, *median = &results[sets / 2];
        report_row(race->rivals[i].title, median->own / median->bare, "x",
                   "%.0f ns against %.0f; %zu sets gave %.2f to %.2f", median->own / pairs,
                   median->bare / pairs, sets, results[0].own / results[0].bare,
                   results[sets - 1].own / results[sets - 1].bare);
    }
    race_check(race, threads, pairs > BURST);
}

static void race_buffers(struct race *race, const char *title, uint32_t count, enum pick pick)
{
    const size_t sets =
        race_run(race, harness_format("churn %" PRIu32 " 4K kept", count), pick, SETS_USUAL);

    printf("\nTime added to creating, binding and destroying a buffer on %s, %s\n",
           driver_current()->name, title);
    for (size_t i = 1; i < race->count; i++) {
        const struct result *median = &race->rivals[i].results[sets / 2];
        report_row(race->rivals[i].title, (median->own - median->bare) / count, "ns",
                   "to %.0f with no layer", median->bare / count);
    }
    race_check(race, 1, count > BURST);
}

static void race_begin(struct race *race, const char *driver, bool thorough)
{
    *race = (struct race){.is_thorough = thorough};
    driver_use(driver);
    race_enter(race, "no layer", false, ARGV(NO_LAYER, ACTOR));
    race_enter(race, "vkmem", true, ARGV(ACTOR));
    if (driver_current()->reports) {
        race_enter(race, "with VKMEM_ADDRESSES=0", true, ARGV("VKMEM_ADDRESSES=0", ACTOR));
        race_enter(race, reports_alone, false, ARGV(NO_LAYER, ACTOR));
    }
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
    race_allocations(&race, "every event sent", BURST, 1, PICK_MEDIAN);
    race_buffers(&race, "every event sent", BURST, PICK_MEDIAN);
    race_allocations(&race, "in a storm", STORM, 1, PICK_BEST);
    race_buffers(&race, "in a storm", STORM, PICK_BEST);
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
