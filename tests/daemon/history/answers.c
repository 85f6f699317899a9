/* What the store answers, from rows that are pending, stored, or both. */
#include "tests/daemon/history/rig.h"

static void record_a_game(void)
{
    rig_put_gpu(0, "Radeon");
    rig_put_total(0, 0);
    rig_wait(2);
    rig_put_run(10, "game", false);
    rig_put_rss(10, 100, 900);
    rig_put_total(100, 900);
    rig_wait(3);
    rig_put_failure(10, 5000);
    rig_wait(1.5);
    rig_put_rss(10, 0, 100);
    rig_put_total(0, 100);
    rig_put_run(10, "game", true);
    rig_wait(3.5);
}

static void assert_the_game(void)
{
    const Wire__History *history = rig_history();
    assert_samples(history, "0:0/0 2:100/900 6:0/100");
    assert_int_equal(history->since, rig_time(0));
    assert_int_equal(history->until, rig_time(10));
    assert_int_equal(history->n_runs, 1);

    const Wire__Run *run = history->runs[0];
    assert_string_equal(harness_format("%u %u %s %s %s %s %s", run->pid, run->uid, run->name,
                                       run->unit, run->application, run->engine, run->source),
                        "10 1000 game game.service Game Engine driver");
    assert_int_equal(run->started, rig_time(2));
    assert_int_equal(run->ended, rig_time(6.5));
    assert_true(run->peak == 900 && run->leaked == 70 && run->allocations == 5 &&
                run->failures == 4 && run->folded == 3);

    const Wire__Failures *failures = rig_failures();
    assert_int_equal(failures->n_failures, 1);
    const Wire__Failure *failure = failures->failures[0];
    assert_true(failure->time == rig_time(5) && failure->pid == 10 && failure->size == 5000 &&
                failure->heap == 1 && failure->gpu_used == 800 && failure->n_holders == 2);
    assert_string_equal(failure->gpu_name, "Radeon");
    assert_string_equal(failure->holders[0]->name, "hog");

    const Wire__Snapshot *then = rig_snapshot(4);
    assert_true(then->used == 100 && then->n_gpus == 1 && then->gpus[0]->used == 100);
    assert_true(then->gpus[0]->heaps[0]->used == 100 && then->gpus[0]->heaps[1]->used == 0);
    assert_int_equal(then->n_processes, 1);
    assert_true(then->processes[0]->usage->pss == 100 && then->processes[0]->usage->internal == -1);
    assert_int_equal(rig_snapshot(1)->n_processes, 0);
    assert_int_equal(rig_snapshot(7)->n_processes, 0);

    const Wire__SeriesPage *page = rig_series();
    assert_int_equal(page->n_series, 2);
    assert_samples(page->series[0], "0:0/0 2:100/900 6:0/100");
    assert_samples(page->series[1], "2:100/900 6:0/100 6.5:0/0");
}

static void answers_are_the_same_before_and_after_a_commit(void **state)
{
    rig_open();
    record_a_game();
    assert_the_game();
    assert_string_equal(rig_sql("SELECT count(*) FROM runs"), "0");
    rig_commit();
    assert_the_game();
    assert_string_equal(rig_sql("SELECT count(*) FROM runs"), "1");
}

static void memory_works_as_a_database(void **state)
{
    rig.options.path = ":memory:";
    rig_open();
    record_a_game();
    rig_commit();
    assert_the_game();
    assert_true(store_status(rig.store).bytes > 0);
}

static void second_given_again_has_the_later_value_and_the_higher_peak(void **state)
{
    rig_open();
    rig_put_run(10, "game", false);
    rig_put_total(500, 500);
    rig_put_rss(10, 500, 500);
    rig_commit();
    for (uint64_t used = 30; used >= 20; used -= 10) {
        rig_put_total(used, used);
        rig_put_rss(10, used, used);
    }
    for (int round = 0; round < 2; round++, rig_commit()) {
        assert_samples(rig_history(), "0:20/500");
        assert_samples(rig_history(.pid = 10), "0:20/500");
        assert_int_equal(rig_snapshot(0)->processes[0]->usage->rss, 20);
    }
}

static void run_given_again_keeps_its_start(void **state)
{
    rig_open();
    rig_put_run(10, "launcher", false);
    rig_commit();
    rig_wait(5);
    rig_put_run(10, "game", false);
    for (int round = 0; round < 2; round++, rig_commit()) {
        const Wire__History *history = rig_history();
        assert_int_equal(history->n_runs, 1);
        assert_int_equal(history->runs[0]->started, rig_time(0));
        assert_int_equal(history->runs[0]->ended, 0);
        assert_string_equal(history->runs[0]->name, "game");
    }
}

static void failure_given_again_replaces_its_row(void **state)
{
    rig_open();
    rig_put_run(10, "game", false);
    struct history_failure again = rig_failure(10, 5000);
    store_put(rig.store, STORE_FAILURE, &again);
    rig_commit();
    rig_wait(9);
    again.last_time = rig.now.time;
    again.count = 1000000;
    again.holders[0].figures.of[FIGURE_PSS] = 900;
    store_put(rig.store, STORE_FAILURE, &again);
    for (int round = 0; round < 2; round++, rig_commit()) {
        const Wire__Failures *failures = rig_failures(.since = rig_time(8));
        assert_int_equal(failures->n_failures, 1);
        const Wire__Failure *failure = failures->failures[0];
        assert_true(failure->count == 1000000 && failure->last_time == rig_time(9));
        assert_true(failure->size == 5000 && failure->n_holders == 2);
        assert_int_equal(failure->holders[0]->pss, 900);
    }
}

static void part_of_a_name_is_found_in_any_case_and_script(void **state)
{
    static char *parts[] = {"\u00c4RGER", "\u0438\u0433\u0440\u0430", "\u039f\u03a3", "\xff"};

    rig_open();
    rig_put_run(10, "Kein \u00e4rger", false);
    rig_put_run(11, "\u0418\u0413\u0420\u0410.exe", false);
    rig_put_run(12, "\u03ba\u03cc\u03c3\u03bc\u03bf\u03c2", false);
    for (uint32_t i = 0; i < ARRAY_SIZE(parts); i++) {
        const Wire__History *history = rig_history(.name_parts = &parts[i], .n_name_parts = 1);
        assert_int_equal(history->n_runs, i < 3);
        assert_true(i == 3 || history->runs[0]->pid == 10 + i);
    }
}

static void value_is_carried_into_the_range_without_its_peak(void **state)
{
    rig_open();
    rig_put_total(100, 900);
    rig_wait(50);
    rig_put_total(200, 200);
    rig_wait(50);
    assert_samples(rig_history(.since = rig_time(20)), "20:100/100 50:200/200");
    assert_samples(rig_history(.since = rig_time(20), .until = rig_time(30)), "20:100/100");
    assert_samples(rig_history(.step = 60), "0:200/900");
}

static void steps_hold_the_last_value_and_the_highest(void **state)
{
    rig_open();
    for (uint64_t second = 0; second < 12000; second++, rig_wait(1))
        rig_put_total(second, second == 7000 ? 1000000 : second);

    const Wire__History *history = rig_history();
    assert_int_equal(history->step, 3);
    assert_int_equal(history->n_samples, 4000);
    for (uint64_t i = 0; i < history->n_samples; i++) {
        assert_int_equal(history->samples[i]->time, rig_time(3.0 * (double)i));
        assert_int_equal(history->samples[i]->used, 3 * i + 2);
        assert_int_equal(history->samples[i]->peak, i == 7000 / 3 ? 1000000 : 3 * i + 2);
    }
}

static void runs_of_one_name_add_up_only_while_they_overlap(void **state)
{
    rig_open();
    rig_put_run(1, "server", false);
    rig_put_rss(1, 5000, 5000);
    rig_put_run(2, "test", false);
    rig_put_rss(2, 7, 7);
    rig_wait(1);
    for (uint32_t pid = 10; pid < 18; pid++, rig_wait(0.0625)) {
        rig_put_run(pid, "test", false);
        rig_put_rss(pid, 0, 100);
        rig_wait(0.0625);
        rig_put_run(pid, "test", true);
    }
    for (uint32_t pid = 20; pid < 60; pid++) {
        rig_put_run(pid, "test", false);
        rig_put_rss(pid, 10, 10);
    }
    for (uint32_t pid = 59; pid >= 20; pid--) {
        rig_wait(0.0625);
        rig_put_run(pid, "test", true);
    }
    rig_wait(1);
    assert_samples(rig_history(.name = "test"), "0:7/7 1:7/107 2:257/407 3:97/257 4:7/97");
    assert_int_equal(rig_history(.name = "test")->n_runs, 49);
    assert_int_equal(rig_history(.name = "test", .samples_only = true)->n_runs, 0);
    assert_int_equal(rig_history(.name = "' OR 1 --")->n_runs, 0);
}

static void run_on_two_gpus_has_its_exact_peak(void **state)
{
    rig_open();
    rig_put_gpu(1, "Mali");
    rig_put_run(10, "game", false);
    for (uint32_t gpu = 0; gpu < 2; gpu++) {
        struct history_run_point sample = rig_run_point(10, 10 + gpu, 100);
        sample.gpu = gpu;
        sample.total_peak = 110;
        sample.figures.of[FIGURE_INTERNAL] = 2;
        store_put(rig.store, STORE_RUN_POINT, &sample);
    }
    rig_wait(2);
    struct history_run_point last = rig_run_point(10, 0, 10);
    last.has_device = false;
    store_put(rig.store, STORE_RUN_POINT, &last);
    rig_commit();

    assert_samples(rig_history(.pid = 10), "0:21/110 2:11/21");
    assert_samples(rig_history(.pid = 10, .one_gpu = true, .gpu = 1), "0:11/100");
    const Wire__Process *process = rig_snapshot(1)->processes[0];
    assert_true(process->n_gpus == 2 && process->usage->rss == 21 && process->usage->internal == 4);
    assert_int_equal(rig_snapshot(2)->n_processes, 0);
}

static void downtime_is_a_gap_and_not_zero(void **state)
{
    rig_open();
    rig_put_run(10, "game", false);
    rig_put_run(12, "gone", false);
    rig_put_rss(10, 100, 100);
    rig_put_rss(12, 50, 50);
    rig_put_total(150, 150);
    rig_wait(10);
    rig_close();
    rig_wait(90);
    rig_open();
    rig_wait(1);
    rig_put_run(10, "game", false);
    rig_put_rss(10, 100, 100);
    rig_put_total(100, 100);
    rig_wait(9);

    const Wire__History *history = rig_history();
    assert_samples(history, "0:150/150 101:100/100");
    assert_samples(rig_history(.pid = 10), "0:100/100 101:100/100");
    assert_samples(rig_history(.pid = 12), "0:50/50 100:0/0");
    assert_string_equal(rig_gaps(history), "10-100");
    assert_int_equal(history->n_runs, 2);
    assert_int_equal(history->runs[0]->ended, 0);
    assert_int_equal(history->runs[1]->ended, rig_time(10));
    assert_samples(rig_series()->series[0], "0:150/150 10:0/0 101:100/100");

    history = rig_history(.since = rig_time(20), .until = rig_time(30));
    assert_samples(history, "");
    assert_string_equal(rig_gaps(history), "20-30");
    assert_int_equal(rig_snapshot(10)->n_processes, 2);
    assert_int_equal(rig_snapshot(105)->n_processes, 1);

    assert_int_equal(rig_ask_at(50)->status, WIRE__STATUS__STATUS_NOT_FOUND);
    assert_contains(rig_ask_at(50)->error, "from 2024-10-04T00:00:10Z to 2024-10-04T00:01:40Z");
    assert_contains(rig_ask_at(-5)->error, "history begins at 2024-10-04T00:00:00Z");
    assert_contains(rig_ask_at(500)->error, "future");
}

static void other_users_runs_are_left_out(void **state)
{
    rig_open();
    for (uint32_t pid = 10; pid <= 11; pid++) {
        rig_put_run(pid, "game", false);
        rig_put_rss(pid, pid, pid);
        rig_put_failure(pid, 5000);
    }
    rig_put_total(21, 21);
    rig.viewer = (struct history_viewer){.uid = RIG_UID};
    for (int round = 0; round < 2; round++, rig_commit()) {
        assert_int_equal(rig_history()->n_runs, 1);
        assert_samples(rig_history(), "0:21/21");
        assert_samples(rig_history(.name = "game"), "0:10/10");
        assert_samples(rig_history(.pid = 11), "0:0/0");
        assert_true(rig_snapshot(0)->restricted && rig_snapshot(0)->n_processes == 1);
        assert_int_equal(rig_series()->n_series, 2);

        assert_int_equal(rig_failures()->n_failures, 1);
        Wire__Holder *const *holders = rig_failures()->failures[0]->holders;
        assert_true(holders[0]->pid == 0 && !*holders[0]->name && holders[0]->pss == 700);
        assert_int_equal(holders[1]->pid, 10);
    }
    rig.viewer.uid = UINT32_MAX;
    assert_int_equal(rig_history()->n_runs, 0);
}

static void long_lists_keep_the_latest_and_count_the_rest(void **state)
{
    rig_open();
    rig_put_run(1, "server", false);
    for (uint32_t pid = 2; pid <= 10050; pid++) {
        rig_wait(0.001);
        rig_put_run(pid, "test", true);
        rig_put_failure(pid, pid);
    }
    rig_commit();

    const Wire__History *history = rig_history();
    assert_true(history->n_runs == 10000 && history->omitted == 50);
    assert_true(history->runs[0]->pid == 1 && history->runs[1]->pid == 52);
    const Wire__Failures *failures = rig_failures();
    assert_true(failures->n_failures == 10000 && failures->omitted == 49);
    assert_true(failures->failures[0]->size == 51 && failures->failures[9999]->size == 10050);
}

static void pages_give_every_sample_once(void **state)
{
    enum {
        SECONDS = 25000,
        SHORT_RUNS = 1500
    };
    uint64_t count = 0, sum = 0, pages = 0;
    ProtobufCBinaryData cursor = {0};

    rig_open();
    rig_put_run(1, "server", false);
    for (uint32_t second = 1; second <= SECONDS; second++) {
        rig_wait(1);
        rig_put_rss(1, second, second);
        if (second <= SHORT_RUNS) {
            rig_put_run(second + 1, "test", true);
            rig_put_rss(second + 1, 0, 0);
        }
        if (second == SECONDS / 2)
            rig_commit();
    }
    do {
        const Wire__SeriesPage *page = rig_series(.cursor = cursor);
        for (size_t i = 0; i < page->n_series; i++) {
            for (size_t j = 0; j < page->series[i]->n_samples; j++, count++)
                sum += page->series[i]->samples[j]->used;
        }
        cursor = page->cursor;
        pages++;
    } while (cursor.len);
    assert_int_equal(pages, 3);
    assert_int_equal(count, SECONDS + SHORT_RUNS);
    assert_int_equal(sum, (uint64_t)SECONDS * (SECONDS + 1) / 2);
}

static void extreme_requests_get_sane_answers(void **state)
{
    static const int64_t times[] = {INT64_MIN, -1, 0, 1, INT64_MAX};

    rig.options.keep = UINT64_MAX;
    rig_open();
    record_a_game();
    for (size_t i = 0; i < ARRAY_SIZE(times) * ARRAY_SIZE(times); i++) {
        const int64_t since = times[i / ARRAY_SIZE(times)], until = times[i % ARRAY_SIZE(times)];
        const bool covers = since != INT64_MAX && (until == 0 || until == INT64_MAX);
        int64_t cursor[] = {since, until, until};

        const Wire__History *history =
            rig_history(.since = since, .until = until, .step = UINT32_MAX);
        assert_samples(history, covers ? "0:0/900" : "");
        assert_true(history->since <= history->until);
        assert_int_equal(rig_failures(.since = since, .until = until)->n_failures, covers);
        assert_int_equal(rig_series(.since = since, .until = until)->n_series, covers ? 2 : 0);
        assert_true(rig_series(.cursor = {sizeof(cursor), (uint8_t *)cursor})->n_series <= 2);

        Wire__Request at = {.body_case = WIRE__REQUEST__BODY_SNAPSHOT,
                            .snapshot = &(Wire__SnapshotRequest){.at = since}};
        assert_int_equal(rig_ask(&at)->status, WIRE__STATUS__STATUS_NOT_FOUND);
    }

    Wire__Request bad = {.body_case = WIRE__REQUEST__BODY_SERIES,
                         .series = &(Wire__SeriesRequest){.cursor = {1, (uint8_t *)"x"}}};
    assert_contains(rig_ask(&bad)->error, "cursor");
    assert_int_equal(rig_ask(&(Wire__Request){0})->status, WIRE__STATUS__STATUS_UNSUPPORTED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(answers_are_the_same_before_and_after_a_commit),
        RIG_TEST(memory_works_as_a_database),
        RIG_TEST(second_given_again_has_the_later_value_and_the_higher_peak),
        RIG_TEST(run_given_again_keeps_its_start),
        RIG_TEST(failure_given_again_replaces_its_row),
        RIG_TEST(part_of_a_name_is_found_in_any_case_and_script),
        RIG_TEST(value_is_carried_into_the_range_without_its_peak),
        RIG_TEST(steps_hold_the_last_value_and_the_highest),
        RIG_TEST(runs_of_one_name_add_up_only_while_they_overlap),
        RIG_TEST(run_on_two_gpus_has_its_exact_peak),
        RIG_TEST(downtime_is_a_gap_and_not_zero),
        RIG_TEST(other_users_runs_are_left_out),
        RIG_TEST(long_lists_keep_the_latest_and_count_the_rest),
        RIG_TEST(pages_give_every_sample_once),
        RIG_TEST(extreme_requests_get_sane_answers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
