/* Coarsening, pruning and the cap on size. */
#include "tests/daemon/history/rig.h"

static uint64_t size_on_disk(void)
{
    return rig_file_size("") + rig_file_size("-wal") + rig_file_size("-shm");
}

static void samples_coarsen_with_age_and_keep_their_spikes(void **state)
{
    rig_open();
    rig_put_run(10, "game", false);
    for (uint64_t second = 0; second < HOUR; second++, rig_wait(1)) {
        rig_put_total(second, second == 70 ? 9000 : second);
        rig_put_rss(10, second, second == 70 ? 9000 : second);
    }
    rig_wait(DAY - HOUR);
    rig_commit();
    assert_string_equal(rig_sql("SELECT count(*) FROM process_history"), "3600");

    rig_wait(HOUR);
    rig_commit();
    assert_string_equal(rig_sql("SELECT count(*) FROM process_history"), "60");
    assert_samples(rig_history(.until = rig_time(179), .step = 60, .pid = 10),
                   "0:59/59 60:119/9000 120:179/179");

    rig_wait(6 * DAY);
    rig_commit();
    assert_string_equal(rig_sql("SELECT count(*) FROM process_history"), "6");
    assert_samples(rig_history(.until = rig_time(1199), .step = 600), "0:599/9000 600:1199/1199");
    assert_int_equal(rig_snapshot(1300)->processes[0]->usage->rss, 1199);
}

static void old_rows_go_but_a_live_value_stays(void **state)
{
    rig_open();
    rig_put_run(10, "server", false);
    rig_put_run(12, "game", false);
    for (uint64_t used = 1; used <= 3; used++, rig_wait(HOUR)) {
        rig_put_total(used, 900);
        rig_put_rss(10, used, 900);
        rig_put_rss(12, used, 900);
    }
    rig_put_failure(12, 5000);
    rig_put_run(12, "game", true);
    rig_wait(29 * DAY);
    rig_commit();
    assert_int_equal(rig_history()->n_runs, 2);
    assert_int_equal(rig_failures()->n_failures, 1);

    rig_wait(2 * DAY);
    rig_commit();
    assert_string_equal(rig_sql("SELECT pid FROM runs; SELECT count(*) FROM samples;"
                                "SELECT count(*) FROM failures; SELECT count(*) FROM holders"),
                        "10 4 0 0");
    assert_samples(rig_history(.step = HOUR), "97200:3/3");
    assert_samples(rig_history(.step = HOUR, .pid = 10), "97200:3/3");
    assert_contains(rig_ask_at(HOUR)->error, "history begins at");
}

static void old_recordings_go_whole(void **state)
{
    rig.options.keep = NS_PER_S * MINUTE;
    rig_open();
    rig_put_run(10, "game", false);
    rig_put_rss(10, 1, 1);
    rig_wait(5);
    rig_close();
    rig_wait(2 * MINUTE);
    rig_open();
    assert_int_equal(rig_history()->n_runs, 0);
    rig_commit();
    assert_string_equal(rig_sql("SELECT count(*) FROM spans; SELECT count(*) FROM runs;"
                                "SELECT count(*) FROM samples; SELECT count(*) FROM chores"),
                        "1 0 0 0");
}

static void record_busy_minutes(uint64_t minutes)
{
    for (uint32_t pid = 1; pid <= 5; pid++)
        rig_put_run(pid, "server", false);
    for (uint64_t second = 1; second <= minutes * MINUTE; second++) {
        for (uint32_t pid = 1; pid <= 5; pid++)
            rig_put_rss(pid, second * MIB, second == 30 ? 99999 * MIB : second * MIB);
        rig_wait(1);
        if (second % MINUTE == 0) {
            rig_commit();
            assert_in_range(size_on_disk(), 1, rig.options.max_size);
        }
    }
    assert_string_equal(rig_fault(), "");
}

static void cap_costs_detail_before_it_costs_age(void **state)
{
    rig.options.max_size = MIB;
    rig_open();
    record_busy_minutes(180);

    const Wire__History *history = rig_history(.pid = 1, .step = HOUR);
    assert_int_equal(history->since, rig_time(0));
    assert_int_equal(history->samples[0]->peak, 99999 * MIB);
    assert_int_equal(rig_history(.pid = 1, .since = rig_time(179 * MINUTE))->n_samples, MINUTE);
}

static void cap_drops_the_oldest_runs_and_failures(void **state)
{
    rig.options.max_size = STORE_SIZE_MIN;
    rig_open();
    for (uint32_t pid = 1; pid <= 3000; pid++, rig_wait(0.125)) {
        rig_put_run(pid, "test", true);
        rig_put_rss(pid, 0, MIB);
        rig_put_failure(pid, MIB);
        if (pid % 20 == 0) {
            rig_commit();
            assert_in_range(size_on_disk(), 1, rig.options.max_size);
        }
    }

    const Wire__History *history = rig_history();
    assert_in_range(history->n_runs, 50, 1000);
    assert_int_equal(history->runs[0]->pid, 3001 - history->n_runs);
    assert_int_equal(rig_failures()->n_failures, history->n_runs);
}

/* Pid 10 is the first user's. Returns when its samples are old enough to be coarsened sooner. */
static void record_a_bystander(void)
{
    rig_put_run(10, "game", false);
    for (uint64_t used = 1; used <= 3; used++, rig_wait(1)) {
        rig_put_rss(10, used, used);
        rig_put_total(used, used);
    }
    rig_put_failure(10, 5000);
    rig_put_run(10, "game", true);
    rig_wait(20 * DAY);
    rig_put_run(12, "editor", false);
    for (uint64_t used = 1; used <= 3; used++, rig_wait(1))
        rig_put_rss(12, used, used);
    rig_wait(2 * HOUR);
    rig_commit();
}

static void assert_only_the_second_user_has_lost_rows(void)
{
    const Wire__Coverage *coverage = rig_history()->coverage;

    assert_string_equal(rig_fault(), "");
    assert_true(coverage->culled_uid == RIG_UID + 1 && coverage->culled_until > rig_time(20 * DAY));
    rig.viewer = (struct history_viewer){.uid = RIG_UID};
    assert_int_equal(rig_history()->since, rig_time(0));
    assert_int_equal(rig_history()->n_runs, 2);
    assert_int_equal(rig_history()->coverage->culled_until, 0);
    assert_int_equal(rig_failures()->n_failures, 1);
    assert_int_equal(rig_history()->samples[0]->peak, 3);
    rig.viewer.sees_all = true;
}

static void user_who_starts_runs_without_pause_loses_only_their_own(void **state)
{
    rig.options.max_size = STORE_SIZE_MIN;
    rig_open();
    record_a_bystander();
    for (uint32_t pid = 101; pid <= 6101; pid += 2, rig_wait(0.125)) {
        rig_put_run(pid, "test", true);
        rig_put_rss(pid, 0, MIB);
        if (pid % 40 == 1) {
            rig_commit();
            assert_in_range(size_on_disk(), 1, rig.options.max_size);
        }
    }
    assert_only_the_second_user_has_lost_rows();
    assert_samples(
        rig_history(.pid = 12, .since = rig_time(20 * DAY + 3), .until = rig_time(20 * DAY + 9)),
        "1728003:1/1 1728004:2/2 1728005:3/3");

    const Wire__History *history = rig_history(.name = "test");
    assert_in_range(history->n_runs, 50, 1000);
    assert_int_equal(history->runs[0]->pid, 6103 - 2 * history->n_runs);
}

static void user_who_fails_without_pause_loses_only_their_own(void **state)
{
    rig.options.max_size = STORE_SIZE_MIN;
    rig_open();
    record_a_bystander();
    rig_put_run(101, "test", false);
    for (int i = 0; i < 3000; i++, rig_wait(4)) {
        rig_put_failure(101, MIB);
        if (i % 20 == 0)
            rig_commit();
    }
    assert_only_the_second_user_has_lost_rows();
    assert_in_range(rig_failures()->n_failures, 50, 1000);
}

static void user_with_many_long_runs_loses_only_their_own_samples(void **state)
{
    rig.options.max_size = STORE_SIZE_MIN;
    rig_open();
    record_a_bystander();
    for (uint32_t pid = 101; pid < 161; pid += 2)
        rig_put_run(pid, "worker", false);
    for (uint64_t round = 1; round <= 300; round++, rig_wait(10 * MINUTE)) {
        for (uint32_t pid = 101; pid < 161; pid += 2)
            rig_put_rss(pid, round * MIB, round * MIB);
        if (round % 4 == 0)
            rig_commit();
    }
    assert_in_range(size_on_disk(), 1, rig.options.max_size);
    assert_only_the_second_user_has_lost_rows();
    assert_int_equal(rig_history(.name = "worker")->n_runs, 30);
}

static void lowered_cap_shrinks_the_file(void **state)
{
    rig_open();
    record_busy_minutes(180);
    rig_close();
    assert_true(size_on_disk() > 3 * MIB / 2);

    rig.options.max_size = 512 * KIB;
    rig_open();
    rig_commit();
    assert_in_range(size_on_disk(), 1, rig.options.max_size);
    assert_int_equal(rig_history()->n_runs, 5);
    assert_string_equal(rig_sql("PRAGMA integrity_check"), "ok");
}

static void reader_that_never_ends_cannot_grow_the_log_past_the_cap(void **state)
{
    rig.options.max_size = STORE_SIZE_MIN;
    rig_open();
    sqlite3 *reader = rig_begin("BEGIN; SELECT * FROM runs");
    for (uint64_t used = 1; !*rig_fault(); used++, rig_wait(1)) {
        rig_put_total(used, used);
        rig_commit();
        assert_in_range(size_on_disk(), 1, rig.options.max_size);
    }
    assert_contains(rig_fault(), "another program");
    sqlite3_close(reader);
    rig_commit();
    assert_string_equal(rig_fault(), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(samples_coarsen_with_age_and_keep_their_spikes),
        RIG_TEST(old_rows_go_but_a_live_value_stays),
        RIG_TEST(old_recordings_go_whole),
        RIG_TEST(cap_costs_detail_before_it_costs_age),
        RIG_TEST(cap_drops_the_oldest_runs_and_failures),
        RIG_TEST(user_who_starts_runs_without_pause_loses_only_their_own),
        RIG_TEST(user_who_fails_without_pause_loses_only_their_own),
        RIG_TEST(user_with_many_long_runs_loses_only_their_own_samples),
        RIG_TEST(lowered_cap_shrinks_the_file),
        RIG_TEST(reader_that_never_ends_cannot_grow_the_log_past_the_cap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
