/* The parts of a run's memory, and failure snapshots, before and after a commit. */
#include "tests/daemon/history/rig.h"

static void put_parts(uint32_t gpu, uint64_t rss, int64_t device_local, int64_t host, int64_t other)
{
    struct history_run_point sample = rig_run_point(10, rss, rss);

    sample.gpu = gpu;
    sample.figures.of[FIGURE_DEVICE_LOCAL] = device_local;
    sample.figures.of[FIGURE_HOST] = host;
    sample.figures.of[FIGURE_OTHER] = other;
    sample.figures.of[FIGURE_ESTIMATED] = 1;
    store_put(rig.store, STORE_RUN_POINT, &sample);
}

static int64_t known(const Wire__Bytes *bytes)
{
    return bytes ? (int64_t)bytes->value : -1;
}

static const char *parts_at(double seconds)
{
    const Wire__Usage *usage = rig_snapshot(seconds)->processes[0]->usage;

    return harness_format("%" PRId64 " %" PRId64 " %" PRId64 " %" PRIu64,
                          known(usage->device_local), known(usage->host), known(usage->other),
                          usage->estimated);
}

static void parts_come_back_as_given_and_add_up_over_gpus(void **state)
{
    rig_open();
    rig_put_run(10, "game", false);
    put_parts(0, 100, 70, 30, -1);
    rig_wait(1);
    put_parts(0, 100, 50, 30, 0); /* the rest is of unknown place */
    rig_wait(1);
    put_parts(0, 100, -1, -1, 5);
    rig_wait(1);
    put_parts(0, 100, 0, 100, 5);
    put_parts(1, 10, 10, 0, 10);

    for (int round = 0; round < 2; round++, rig_commit()) {
        assert_string_equal(parts_at(0), "70 30 -1 1");
        assert_string_equal(parts_at(1), "50 30 0 1");
        assert_string_equal(parts_at(2), "-1 -1 5 1");
        assert_string_equal(parts_at(3), "10 100 15 2");
    }
    assert_string_equal(
        rig_sql("SELECT device_local, host, other FROM process_history WHERE gpu = 0"),
        "70|30| 50|30|0 ||5 0|100|5");
}

/* A daemon that has restarted knows nothing of the parts' earlier peaks. */
static void run_keeps_the_highest_of_each_part(void **state)
{
    static const int64_t peaks[][3] = {{90, 5, -1}, {20, 8, -1}, {10, 7, 3}, {-1, -1, -1}};
    struct history_run run = {10, 10,       RIG_UID, "job", "",     "",
                              "", "kernel", "box",   "pod", "4711", .started = rig_time(0)};

    rig_open();
    for (size_t i = 0; i < ARRAY_SIZE(peaks); i++) {
        run.peaks.of[FIGURE_DEVICE_LOCAL] = peaks[i][0];
        run.peaks.of[FIGURE_HOST] = peaks[i][1];
        run.peaks.of[FIGURE_OTHER] = peaks[i][2];
        store_put(rig.store, STORE_RUN, &run);
        if (i == 1)
            rig_commit();
    }
    for (int round = 0; round < 2; round++, rig_commit()) {
        const Wire__Run *found = rig_history()->runs[0];
        assert_true(known(found->device_local_peak) == 90 && known(found->host_peak) == 8 &&
                    known(found->other_peak) == 3);
        assert_string_equal(harness_format("%s %s %s", found->container, found->pod, found->job),
                            "box pod 4711");
    }
    assert_string_equal(rig_sql("SELECT host_peak, job, leaked IS NULL FROM run_history"),
                        "8|4711|1");
}

/* Pid 10 holds all that is in use, but for what pid 11 has. */
static void fail_holding(uint64_t used)
{
    struct history_run_point holder = rig_run_point(10, used, used);

    holder.snapshot = rig.now.time;
    rig_put_failure(10, used);
    store_put(rig.store, STORE_RUN_POINT, &holder);
    store_put(
        rig.store, STORE_POINT,
        &(struct history_point){
            .snapshot = rig.now.time, .gpu = HISTORY_ALL, .heap = HISTORY_ALL, .used = used + 1});
}

static const char *snapshot_at(double seconds)
{
    const Wire__Snapshot *snapshot = rig_snapshot(seconds);
    const char *text = harness_format("%" PRIu64, snapshot->used);

    for (size_t i = 0; i < snapshot->n_processes; i++)
        text = harness_format("%s %u:%" PRIu64, text, snapshot->processes[i]->pid,
                              snapshot->processes[i]->usage->rss);
    return text;
}

static void second_with_failures_shows_the_fullest_moment(void **state)
{
    rig_open();
    rig_put_run(11, "small", false);
    rig_put_rss(11, 1, 1);
    rig_wait(1.125);
    rig_put_run(10, "game", false);
    fail_holding(50);
    rig_wait(0.125);
    fail_holding(90);
    rig_wait(0.125);
    fail_holding(70);
    rig_put_rss(10, 0, 90);
    rig_put_run(10, "game", true);
    rig_wait(0.125);
    rig_put_run(12, "later", false);
    rig_put_rss(12, 4, 4);
    rig_put_rss(11, 2, 2);
    rig_put_total(6, 91);
    rig_wait(5);

    for (int round = 0; round < 2; round++, rig_commit()) {
        assert_string_equal(snapshot_at(1), "91 10:90 11:1");
        assert_int_equal(rig_snapshot(1)->time, rig_time(1.25));
        assert_string_equal(snapshot_at(1.375), "71 10:70 11:1");
        assert_string_equal(snapshot_at(1.875), "6 11:2 12:4");
        assert_string_equal(snapshot_at(2), "6 11:2 12:4");
    }
    rig.viewer = (struct history_viewer){.uid = RIG_UID + 1};
    assert_string_equal(snapshot_at(1), "91 11:1");
}

static void snapshot_outlasts_coarsening_and_goes_with_its_failure(void **state)
{
    rig_open();
    rig_put_run(10, "game", false);
    rig_wait(0.5);
    fail_holding(50);
    rig_put_rss(10, 0, 50);
    rig_wait(20 * DAY);
    rig_commit();
    assert_string_equal(snapshot_at(0), "51 10:50");
    /* Unlike a sample, it stores a pss that equals rss. */
    assert_string_equal(rig_sql("SELECT pss FROM scenes WHERE run"), "50");

    rig_wait(11 * DAY);
    rig_commit();
    assert_string_equal(rig_sql("SELECT count(*) FROM scenes"), "0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(parts_come_back_as_given_and_add_up_over_gpus),
        RIG_TEST(run_keeps_the_highest_of_each_part),
        RIG_TEST(second_with_failures_shows_the_fullest_moment),
        RIG_TEST(snapshot_outlasts_coarsening_and_goes_with_its_failure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
