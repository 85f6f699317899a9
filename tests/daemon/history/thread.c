/* history.h as the event loop sees it, with the real thread and the real clocks. */
#include "daemon/history/history.h"
#include "tests/daemon/history/rig.h"

static uv_loop_t loop;
static struct history *history;

static void start(void)
{
    assert_int_equal(uv_loop_init(&loop), 0);
    assert_int_equal(history_open(&history, &loop, &rig.options), 0);
}

static void stop(void)
{
    history_close(history);
    uv_run(&loop, UV_RUN_NOWAIT);
    assert_int_equal(uv_loop_close(&loop), 0);
}

static int64_t now(void)
{
    return history_time(history, clock_ns(CLOCK_MONOTONIC));
}

static void put_run(uint32_t pid)
{
    char name[] = "game";
    const struct history_run run = {pid, pid,   RIG_UID, name, "", "",
                                    "",  "api", "",      "",   "", .started = now()};

    history_put_run(history, &run);
    memset(name, 'x', strlen(name));
}

static void on_answer(void *reply, uint8_t *frame, size_t size)
{
    *(const Wire__Reply **)reply = rig_unpack(frame, size);
}

static void ask_for_history(const Wire__Reply **reply)
{
    Wire__HistoryRequest body = WIRE__HISTORY_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;

    request.body_case = WIRE__REQUEST__BODY_HISTORY;
    request.history = &body;
    assert_int_equal(history_ask(history, &request, &rig.viewer, on_answer, reply), 0);
}

static const char *fault(void)
{
    uv_run(&loop, UV_RUN_NOWAIT);
    return history_status(history).fault->text;
}

static void question_sees_copies_of_rows_that_were_never_committed(void **state)
{
    const int64_t before = (int64_t)clock_ns(CLOCK_REALTIME);
    const Wire__Reply *reply = NULL;

    start();
    put_run(10);
    ask_for_history(&reply);
    while (!reply)
        uv_run(&loop, UV_RUN_ONCE);
    assert_int_equal(reply->history->n_runs, 1);
    assert_string_equal(reply->history->runs[0]->name, "game");
    assert_in_range(reply->history->runs[0]->started, before, clock_ns(CLOCK_REALTIME));
    assert_string_equal(rig_sql("SELECT count(*) FROM runs"), "0");
    stop();
}

static void closing_answers_and_writes_all_that_is_left(void **state)
{
    const Wire__Reply *replies[3] = {0};

    start();
    for (uint32_t pid = 1; pid <= 5000; pid++)
        put_run(pid);
    for (size_t i = 0; i < ARRAY_SIZE(replies); i++)
        ask_for_history(&replies[i]);
    stop();
    for (size_t i = 0; i < ARRAY_SIZE(replies); i++)
        assert_true(replies[i] && replies[i]->history->n_runs == 5000);
    assert_string_equal(rig_sql("SELECT count(*) FROM runs"), "5000");
}

static void failed_commit_is_retried_unasked(void **state)
{
    start();
    sqlite3 *lock = rig_begin("BEGIN EXCLUSIVE");
    put_run(10);
    history_commit(history);
    wait_until(strstr(fault(), "locked"));
    sqlite3_close(lock);
    wait_until(!*fault());
    assert_string_equal(rig_sql("SELECT pid FROM runs"), "10");
    assert_true(history_status(history).bytes > 0);
    stop();
}

static void count_restart(void *count)
{
    ++*(int *)count;
}

static void loss_of_the_file_asks_for_the_live_rows(void **state)
{
    int restarts = 0;

    rig.options.on_restart = count_restart;
    rig.options.context = &restarts;
    start();
    assert_int_equal(remove(rig.options.path), 0);
    history_commit(history);
    wait_until(!*fault() && restarts == 1);
    stop();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(question_sees_copies_of_rows_that_were_never_committed),
        RIG_TEST(closing_answers_and_writes_all_that_is_left),
        RIG_TEST(failed_commit_is_retried_unasked),
        RIG_TEST(loss_of_the_file_asks_for_the_live_rows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
