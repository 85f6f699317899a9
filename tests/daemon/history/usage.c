/* `usage` against a naive sum over a random history, before and after its samples are merged. */
#include "tests/daemon/history/rig.h"

#include "common/hash.h"

enum {
    SEEDS = 6,
    SECONDS = 3 * HOUR,
    RUNS = 24,
    GPUS = 2,
    FIRST_PID = 100,
};

static struct model {
    uint64_t random;
    struct model_run {
        int64_t started, ended; /* seconds; 0: not yet */
        uint64_t rss[GPUS], shared[GPUS];
    } runs[RUNS];
    /* Each run's pss at the end of each second; 0 where nothing was recorded. */
    uint64_t pss[SECONDS][RUNS];
    bool recorded[SECONDS];
} model;

static uint64_t pick(uint64_t count)
{
    return hash_mix(7, model.random++) % count;
}

static bool run_lives(const struct model_run *run)
{
    return run->started && !run->ended;
}

static void run_put(size_t index, uint32_t gpu, uint64_t peak)
{
    const struct model_run *run = &model.runs[index];
    struct history_run_point point =
        rig_run_point(FIRST_PID + (uint32_t)index, run->rss[gpu], peak);

    point.gpu = gpu;
    point.figures.of[FIGURE_PSS] = (int64_t)(run->rss[gpu] - run->shared[gpu] / 2);
    point.total_peak = peak + run->rss[1 - gpu];
    store_put(rig.store, STORE_RUN_POINT, &point);
}

static void run_change(size_t index, uint32_t gpu, uint64_t rss)
{
    struct model_run *run = &model.runs[index];
    const uint64_t peak = max_u64(run->rss[gpu], rss);

    run->rss[gpu] = rss;
    run->shared[gpu] = index % 3 == 0 ? pick(rss + 1) : 0;
    run_put(index, gpu, peak);
}

/* Runs differ in how often they change: every few seconds, or hardly ever. */
static void run_take_turn(size_t index, int64_t second)
{
    struct model_run *run = &model.runs[index];
    const uint32_t pid = FIRST_PID + (uint32_t)index;
    const char *name = index % 4 ? "worker" : "game";

    if (!run->started && pick(SECONDS / 3) == 0) {
        run->started = second;
        rig_put_run(pid, name, false);
        run_change(index, 0, 1 + pick(1024 * MIB));
    } else if (run_lives(run) && pick(index % 2 ? SECONDS : 5 * MINUTE) == 0) {
        for (uint32_t gpu = 0; gpu < GPUS; gpu++)
            run_change(index, gpu, 0);
        run->ended = second;
        rig_put_run(pid, name, true);
    } else if (run_lives(run) && pick(2 + index * index) == 0) {
        run_change(index, index % 5 == 0 ? (uint32_t)pick(GPUS) : 0, pick(1024 * MIB));
    }
}

/* As a new daemon does. */
static void model_restate(void)
{
    for (size_t i = 0; i < RUNS; i++) {
        if (!run_lives(&model.runs[i]))
            continue;
        rig_put_run(FIRST_PID + (uint32_t)i, i % 4 ? "worker" : "game", false);
        for (uint32_t gpu = 0; gpu < GPUS; gpu++)
            run_put(i, gpu, model.runs[i].rss[gpu]);
    }
}

/* Returns how many seconds have passed unrecorded. */
static int64_t model_interrupt(void)
{
    const int64_t length = 1 + (int64_t)pick(pick(2) ? 20 : 900);
    const int64_t since = rig.now.time;

    if (pick(2)) {
        rig_close();
        rig_wait((double)length);
        rig_open();
        model_restate();
    } else {
        rig_wait((double)length);
        store_put(rig.store, STORE_SUSPEND, &(struct history_suspend){since, rig.now.time});
    }
    return length;
}

static void model_record(uint64_t seed)
{
    memset(&model, 0, sizeof(model));
    model.random = seed << 32;
    rig_open();
    rig_put_gpu(0, "A");
    rig_put_gpu(1, "B");
    for (int64_t second = 0; second < SECONDS; second++) {
        if (second < SECONDS - 1000 && pick(1500) == 0)
            second += model_interrupt();
        for (size_t i = 0; second && i < RUNS; i++) {
            const struct model_run *run = &model.runs[i];
            run_take_turn(i, second);
            for (uint32_t gpu = 0; gpu < GPUS; gpu++)
                model.pss[second][i] += run->rss[gpu] - run->shared[gpu] / 2;
        }
        model.recorded[second] = true;
        rig_wait(1);
        if (second % 500 == 0)
            rig_commit();
    }
}

static const Wire__UsageRows *usage_ask(Wire__Grouping by, int64_t since, int64_t until)
{
    Wire__UsageRequest usage = WIRE__USAGE_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;

    usage.since = rig_time((double)since);
    usage.until = rig_time((double)until);
    usage.by = by;
    request.body_case = WIRE__REQUEST__BODY_USAGE;
    request.usage = &usage;

    const Wire__Reply *reply = rig_ask(&request);
    assert_string_equal(reply->error, "");
    return reply->usage;
}

static bool row_has_run(const Wire__UsageRow *row, Wire__Grouping by, size_t index)
{
    if (by == WIRE__GROUPING__GROUPING_NONE)
        return row->pid == FIRST_PID + index;
    if (by == WIRE__GROUPING__GROUPING_USER)
        return row->uid == RIG_UID + index % 2;
    return strcmp(row->key, index % 4 ? "worker" : "game") == 0;
}

struct naive_row {
    uint64_t byte_seconds, seconds, peak, highest_run;
};

static struct naive_row naive_sum(const Wire__UsageRow *row, Wire__Grouping by, int64_t since,
                                  int64_t until)
{
    struct naive_row naive = {0};

    for (int64_t second = since; second < until; second++) {
        uint64_t sum = 0;
        bool lives = false;
        for (size_t i = 0; i < RUNS && model.recorded[second]; i++) {
            const struct model_run *run = &model.runs[i];
            if (row && !row_has_run(row, by, i))
                continue;
            sum += model.pss[second][i];
            /* Merging keeps the peak of rss, which for the others is not that of pss. */
            if (i % 3)
                naive.highest_run = max_u64(naive.highest_run, model.pss[second][i]);
            lives |= run->started && run->started <= second && (!run->ended || second < run->ended);
        }
        naive.byte_seconds += sum;
        naive.seconds += lives;
        naive.peak = max_u64(naive.peak, sum);
    }
    return naive;
}

static void model_check(Wire__Grouping by, int64_t since, int64_t until, bool merged)
{
    const Wire__UsageRows *usage = usage_ask(by, since, until);
    uint64_t total = 0, recorded = 0;

    for (size_t i = 0; i < usage->n_rows; i++) {
        const Wire__UsageRow *row = usage->rows[i];
        const struct naive_row naive = naive_sum(row, by, since, until);

        assert_int_equal(row->byte_seconds, naive.byte_seconds);
        assert_int_equal(row->seconds, naive.seconds);
        assert_int_equal(row->mean, naive.seconds ? naive.byte_seconds / naive.seconds : 0);
        assert_true(row->peak >= (merged ? naive.highest_run : naive.peak));
        /* These runs share nothing, and use one GPU. */
        if (row->pid && (row->pid - FIRST_PID) % 3 && (row->pid - FIRST_PID) % 5 && since == 0 &&
            until == SECONDS)
            assert_int_equal(row->peak, naive.peak);
        assert_true(i == 0 || row->byte_seconds <= usage->rows[i - 1]->byte_seconds);
        total += row->byte_seconds;
    }
    assert_int_equal(total, naive_sum(NULL, by, since, until).byte_seconds);
    for (int64_t second = since; second < until; second++)
        recorded += model.recorded[second];
    assert_int_equal((usage->recorded + NS_PER_S / 2) / NS_PER_S, recorded);
}

/* A range is exact if it cuts no merged sample. */
static void model_check_ranges(int64_t step)
{
    static const Wire__Grouping groupings[] = {WIRE__GROUPING__GROUPING_NONE,
                                               WIRE__GROUPING__GROUPING_USER,
                                               WIRE__GROUPING__GROUPING_NAME};

    for (size_t i = 0; i < ARRAY_SIZE(groupings); i++) {
        const int64_t since = (int64_t)pick((uint64_t)(SECONDS / 2 / step)) * step;
        const int64_t until = since + (1 + (int64_t)pick((uint64_t)(SECONDS / 2 / step))) * step;

        model_check(groupings[i], 0, SECONDS, step > 1);
        model_check(groupings[i], since, until, step > 1);
    }
}

static void usage_equals_a_naive_sum_however_the_samples_are_merged(void **state)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        rig.options.path = harness_path(harness_format("%" PRIu64 ".db", seed));
        rig.now.wall = rig_time(0);
        model_record(seed);
        model_check_ranges(1);

        rig_commit();
        const long fine = strtol(rig_sql("SELECT count(*) FROM samples"), NULL, 10);
        rig_wait(2 * DAY);
        rig_commit();
        model_check_ranges(MINUTE);
        rig_wait(7 * DAY);
        rig_commit();
        model_check_ranges(10 * MINUTE);
        assert_true(strtol(rig_sql("SELECT count(*) FROM samples"), NULL, 10) < fine / 4);
        rig_close();
    }
}

static void a_groups_peak_is_of_what_its_runs_held_at_once(void **state)
{
    rig_open();
    for (uint32_t pid = 10; pid <= 14; pid += 2) {
        rig_put_run(pid, "job", false);
        rig_put_rss(pid, pid == 14 ? 50 : 100, pid == 14 ? 50 : 100);
        rig_wait(pid == 10 ? 0.3 : 10);
        if (pid == 10) {
            rig_put_rss(pid, 0, 100);
            rig_put_run(pid, "job", true);
            rig_wait(0.1);
        }
    }
    assert_int_equal(usage_ask(WIRE__GROUPING__GROUPING_USER, 0, 5)->rows[0]->peak, 100);
    assert_int_equal(usage_ask(WIRE__GROUPING__GROUPING_USER, 0, 20)->rows[0]->peak, 150);
}

static void the_leak_of_a_night_comes_first_even_once_it_is_merged(void **state)
{
    Wire__UsageRequest usage = WIRE__USAGE_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;

    usage.order = WIRE__USAGE_ORDER__USAGE_ORDER_GROWTH;
    request.body_case = WIRE__REQUEST__BODY_USAGE;
    request.usage = &usage;
    rig_open();
    for (uint32_t pid = 10; pid < 14; pid++)
        rig_put_run(pid, ARGV("step", "saw", "leak", "cache")[pid - 10], false);
    for (uint64_t second = 0; second < 9 * HOUR; second += 5) {
        const uint64_t held[] = {second < 4 * HOUR ? 1000 : 9000, 2000 + second % 1500,
                                 300 + second / 20 + pick(100), 500 + min_u64(second, 4000)};
        for (uint32_t i = 0; i < ARRAY_SIZE(held); i++)
            rig_put_rss(10 + i, held[i] * MIB, (held[i] + 3000) * MIB);
        rig_wait(5);
    }
    usage.until = rig.now.wall;
    for (int round = 0; round < 2; round++) {
        const Wire__UsageRows *rows = rig_ask(&request)->usage;
        assert_string_equal(rows->rows[0]->key, "leak");
        assert_in_range(rows->rows[0]->growth / MIB, 1200, 9 * 180 + 100);
        assert_int_equal(rows->rows[1]->growth, 0);
        rig_wait(9 * DAY);
        rig_commit();
    }
}

static void a_user_sees_only_their_own_use(void **state)
{
    rig_open();
    for (uint32_t pid = 10; pid < 12; pid++) {
        rig_put_run(pid, "job", false);
        rig_put_rss(pid, 100, 100);
    }
    rig_wait(10);
    rig.viewer = (struct history_viewer){.uid = RIG_UID};

    const Wire__UsageRows *usage = usage_ask(WIRE__GROUPING__GROUPING_NAME, 0, 10);
    assert_true(usage->coverage->restricted);
    assert_int_equal(usage->rows[0]->byte_seconds, 1000);
}

static void a_busy_run_is_as_exact_from_its_summaries(void **state)
{
    const int64_t since = 1234, until = 5 * HOUR - 777;
    uint64_t byte_seconds = 0, peak = 0;

    rig_open();
    rig_put_run(10, "busy", false);
    for (int64_t second = 0; second < 5 * HOUR; second++) {
        const uint64_t rss = pick(1024 * MIB);
        rig_put_rss(10, rss, rss);
        byte_seconds += second >= since && second < until ? rss : 0;
        peak = max_u64(peak, second >= since && second <= until ? rss : 0);
        rig_wait(1);
    }
    rig_commit();
    /* To show that they are not read. */
    rig_sql(
        harness_format("DELETE FROM samples WHERE second - %d BETWEEN 5000 AND 9000", RIG_EPOCH));

    const Wire__UsageRow *row = usage_ask(WIRE__GROUPING__GROUPING_NONE, since, until)->rows[0];
    assert_int_equal(row->byte_seconds, byte_seconds);
    assert_int_equal(row->peak, peak);
}

static void memory_that_changes_hands_counts_once_in_a_peak(void **state)
{
    rig_open();
    for (uint32_t pid = 10; pid <= 12; pid += 2) {
        rig_put_run(pid, "job", false);
        rig_put_rss(pid, pid == 12 ? 200 : 0, pid == 12 ? 200 : 0);
    }
    rig_wait(5);
    rig_put_rss(10, 200, 200);
    rig_put_rss(12, 0, 200);
    rig_wait(5);
    assert_int_equal(usage_ask(WIRE__GROUPING__GROUPING_USER, 0, 10)->rows[0]->peak, 200);
}

/* The last value of each minute climbs for an hour, though the lowest never does. */
static void merging_makes_no_growth_of_a_sawtooth(void **state)
{
    rig_open();
    rig_put_run(10, "saw", false);
    for (uint64_t second = 0; second < 3000; second++) {
        rig_put_rss(10, (1000 + second % 59 * 10) * MIB, 1600 * MIB);
        rig_wait(1);
    }
    rig_wait(2 * DAY);
    rig_commit();
    assert_int_equal(usage_ask(WIRE__GROUPING__GROUPING_NONE, 0, 3000)->rows[0]->growth, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(usage_equals_a_naive_sum_however_the_samples_are_merged),
        RIG_TEST(a_groups_peak_is_of_what_its_runs_held_at_once),
        RIG_TEST(the_leak_of_a_night_comes_first_even_once_it_is_merged),
        RIG_TEST(a_user_sees_only_their_own_use),
        RIG_TEST(a_busy_run_is_as_exact_from_its_summaries),
        RIG_TEST(memory_that_changes_hands_counts_once_in_a_peak),
        RIG_TEST(merging_makes_no_growth_of_a_sawtooth),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
