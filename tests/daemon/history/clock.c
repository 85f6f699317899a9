/* Steps of the wall clock, with the daemon running and between its runs. */
#include "tests/daemon/history/rig.h"

static void record_ten_seconds(uint32_t pid)
{
    rig_put_run(pid, "game", false);
    rig_put_total(pid, pid);
    rig_put_failure(pid, pid);
    rig_wait(10);
    rig_put_run(pid, "game", true);
    rig_commit();
}

static void step_wall_clock(int64_t seconds)
{
    rig.now.wall += seconds * NS_PER_S;
}

static void reboot(void)
{
    rig.boot_id = "second";
    rig.now.uptime = 30 * NS_PER_S;
}

/* Runs 10 and 20 are both there, in that order, and the second ended just now. */
static void assert_both_in_order(void)
{
    const Wire__History *history = rig_history();
    const Wire__Failures *failures = rig_failures();

    assert_int_equal(history->n_runs, 2);
    assert_true(history->runs[0]->pid == 10 && history->runs[1]->pid == 20);
    assert_int_equal(history->runs[0]->ended - history->runs[0]->started, 10 * NS_PER_S);
    assert_true(history->runs[0]->ended <= history->runs[1]->started);
    assert_int_equal(history->runs[1]->ended, rig.now.wall);
    assert_int_equal(history->n_samples, 2);
    assert_true(history->samples[0]->used == 10 && history->samples[1]->used == 20);
    assert_true(history->samples[0]->time < history->samples[1]->time);
    assert_int_equal(failures->n_failures, 2);
    assert_true(failures->failures[0]->size == 10 && failures->failures[1]->n_holders == 2);
    assert_int_equal(failures->failures[1]->time, rig.now.wall - 10 * NS_PER_S);
    assert_int_equal(rig_failures(.since = rig.now.wall - 15 * NS_PER_S)->n_failures, 1);
}

static void step_back_while_running_keeps_the_order(void **state)
{
    rig_open();
    record_ten_seconds(10);
    step_wall_clock(-HOUR);
    record_ten_seconds(20);
    assert_both_in_order();
    assert_int_equal(rig_snapshot(5 - HOUR)->used, 10);
    assert_int_equal(rig_history()->n_gaps, 0);
}

static void step_past_the_retention_prunes_nothing(void **state)
{
    rig_open();
    record_ten_seconds(10);
    step_wall_clock(400 * DAY);
    rig_wait(0.5);
    record_ten_seconds(20);
    assert_both_in_order();
}

/* While a virtual machine is paused all its clocks stand still, and then one of them is set. */
static void pause_and_step_leave_the_past_where_it_was(void **state)
{
    rig_open();
    rig_put_gpu(0, "Radeon");
    record_ten_seconds(10);
    rig_put_run(12, "server", false);
    rig_put_rss(12, 7, 7);
    rig_wait(5);
    rig_commit();
    step_wall_clock(HOUR);
    rig_wait(5);

    for (int round = 0; round < 2; round++, rig_commit()) {
        const Wire__History *history = rig_history(.step = 1);
        assert_true(history->runs[0]->started == rig_time(0) &&
                    history->runs[0]->ended == rig_time(10));
        assert_true(history->runs[1]->started == rig_time(10) && history->runs[1]->ended == 0);
        assert_samples(history, "0:10/10 3615:10/10");
        assert_string_equal(rig_gaps(history), "15-3615");
        assert_int_equal(rig_failures()->failures[0]->time, rig_time(0));
        assert_int_equal(rig_snapshot(12)->processes[0]->usage->rss, 7);
        assert_int_equal(rig_snapshot(HOUR + 18)->processes[0]->usage->rss, 7);
        assert_contains(rig_ask_at(MINUTE)->error, "not recording");
    }
    assert_string_equal(rig_sql("SELECT min(started) FROM run_history"), "2024-10-04 00:00:00.000");
}

static void value_from_before_a_step_outlasts_the_pruning_of_its_span(void **state)
{
    rig.options.keep = NS_PER_S * MINUTE;
    rig_open();
    record_ten_seconds(10);
    step_wall_clock(HOUR);
    rig_wait(5 * MINUTE);
    rig_commit();
    assert_string_equal(rig_sql("SELECT count(*) FROM spans"), "1");
    assert_int_equal(rig_snapshot(HOUR + 5 * MINUTE)->used, 10);
}

static void step_that_is_taken_back_leaves_no_trace(void **state)
{
    for (int64_t step = -HOUR; step <= HOUR; step += INT64_C(2) * HOUR, rig_close()) {
        rig.options.path = harness_path(harness_format("%" PRId64 ".db", step));
        const int64_t began = rig.now.wall;
        rig_open();
        record_ten_seconds(10);
        step_wall_clock(step);
        rig_wait(5);
        rig_commit();
        step_wall_clock(-step);
        rig_wait(5);
        rig_commit();
        assert_int_equal(rig_history()->runs[0]->started, began);
        assert_int_equal(rig_history()->n_gaps, 0);
    }
}

static void small_steps_do_not_add_up_in_the_past(void **state)
{
    rig_open();
    record_ten_seconds(10);
    for (int i = 0; i < 40; i++) {
        rig.now.wall += NS_PER_S / 4;
        rig_wait(30);
        rig_commit();
    }
    assert_in_range(rig_history()->runs[0]->started, rig_time(0), rig_time(1));
    assert_string_equal(rig_sql("SELECT count(*) FROM spans"), "9");
}

static void clock_that_had_never_been_set_takes_its_past_along(void **state)
{
    rig.now.wall = 100 * NS_PER_S;
    rig_open();
    record_ten_seconds(10);
    rig.now.wall = rig_time(10);
    assert_int_equal(rig_history()->runs[0]->started, rig_time(0));
}

static void step_between_two_daemons_of_one_boot_prunes_nothing(void **state)
{
    rig_open();
    record_ten_seconds(10);
    rig_close();
    rig_wait(5);
    step_wall_clock(400 * DAY);
    rig_open();
    record_ten_seconds(20);
    assert_int_equal(rig_history(.step = 1)->n_runs, 2);
    assert_string_equal(rig_sql("SELECT (max(since) - min(until)) / 1e9 FROM spans"), "5.0");
    assert_both_in_order();
}

static void boot_with_an_earlier_clock_moves_the_past_back(void **state)
{
    rig_open();
    record_ten_seconds(10);
    rig_close();
    reboot();
    step_wall_clock(-DAY);
    rig_open();
    record_ten_seconds(20);
    assert_both_in_order();

    /* Once the clock is put right, the past is where it was. */
    step_wall_clock(DAY + MINUTE);
    assert_both_in_order();
    assert_int_equal(rig_history()->runs[0]->started, rig_time(0));
}

static void rows_that_waited_for_the_file_follow_its_clock(void **state)
{
    rig_open();
    record_ten_seconds(10);
    rig_close();
    reboot();
    step_wall_clock(-20);

    sqlite3 *lock = rig_begin("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
    rig_open();
    record_ten_seconds(20);
    assert_contains(rig_fault(), "locked");
    sqlite3_close(lock);
    rig_commit();
    assert_string_equal(rig_fault(), "");
    assert_both_in_order();
}

static void noise_in_the_clocks_does_not_move_the_edge_of_a_second(void **state)
{
    rig_open();
    rig_put_total(1, 1);
    rig_commit();
    rig_close();
    rig_wait(1);

    struct timestamp noisy = rig.now;
    noisy.wall -= 40;
    assert_int_equal(store_new(&rig.store, &rig.options, rig.boot_id, noisy), 0);
    rig_put_total(2, 2);
    rig_wait(1);
    rig_put_total(3, 3);
    rig_wait(1);

    Wire__SnapshotRequest last_instant = WIRE__SNAPSHOT_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;
    last_instant.at = rig_time(2) - 1;
    request.body_case = WIRE__REQUEST__BODY_SNAPSHOT;
    request.snapshot = &last_instant;
    assert_int_equal(rig_ask(&request)->snapshot->used, 2);
    assert_int_equal(rig_history()->samples[2]->time, rig_time(2));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(step_back_while_running_keeps_the_order),
        RIG_TEST(step_past_the_retention_prunes_nothing),
        RIG_TEST(pause_and_step_leave_the_past_where_it_was),
        RIG_TEST(value_from_before_a_step_outlasts_the_pruning_of_its_span),
        RIG_TEST(step_that_is_taken_back_leaves_no_trace),
        RIG_TEST(small_steps_do_not_add_up_in_the_past),
        RIG_TEST(clock_that_had_never_been_set_takes_its_past_along),
        RIG_TEST(step_between_two_daemons_of_one_boot_prunes_nothing),
        RIG_TEST(boot_with_an_earlier_clock_moves_the_past_back),
        RIG_TEST(rows_that_waited_for_the_file_follow_its_clock),
        RIG_TEST(noise_in_the_clocks_does_not_move_the_edge_of_a_second),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
