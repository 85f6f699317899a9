/* Heap budgets: when the layer asks for them, on which thread, and that it stops in time. */
#include "tests/layer/tap.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#define BUDGETS "[.batches[].budgets[]? | select((.heap // 0) == 0).budget]"

/* Longer than the layer's pause between two questions. */
#define IDLE_MS 700
#define GLANCE_MS 100

static struct process *start_with_budget(const char *budget)
{
    driver_use("test");
    harness_write(harness_path("budget"), budget);
    setenv("TEST_ICD_BUDGET", harness_path("budget"), 1);
    tap_start();
    return actor_start();
}

static const char *askers(void)
{
    return harness_read(harness_path("budget.log"));
}

static void only_the_sender_asks_once_there_is_a_device(void **state)
{
    struct process *actor = start_with_budget("3G");
    tap_expect(BUDGETS " == [3 * GiB]");

    harness_write(harness_path("next"), "2G");
    assert_int_equal(rename(harness_path("next"), harness_path("budget")), 0);
    wait_until(actor_do(actor, "allocate a 4K") &&
               strcmp(json_query(tap_read(), BUDGETS " | last == 2 * GiB"), "true") == 0);
    assert_string_equal(harness_format("actor\n%s", lines_with(askers(), "vkmem-sender")),
                        askers());

    actor_do(actor, "fail 64G");
    tap_expect("[.batches[].failures[]?.budget] == [2 * GiB]");
}

static void an_idle_program_is_never_asked(void **state)
{
    struct process *actor = start_with_budget("3G");
    tap_expect(BUDGETS " == [3 * GiB]");
    /* The watcher starts when the sender goes to sleep. */
    const char *threads = harness_format("cat /proc/%d/task/*/comm", actor->pid);
    wait_until(strstr(process_output(process_run("sh", "-c", threads)), "vkmem-watcher"));
    const char *before = askers();
    poll(NULL, 0, IDLE_MS);
    assert_string_equal(askers(), before);
}

static void a_program_that_fails_at_once_has_its_budget_on_record(void **state)
{
    driver_use("test");
    daemon_start();
    assert_status(process_run("TEST_ICD_BUDGET=6G", ACTOR, "fail 64G", "quit"), 0);
    expect("failures", "[.failures[].budget] == [6 * GiB]");
}

static void a_question_under_way_holds_up_no_allocation_but_outlasts_no_device(void **state)
{
    struct process *actor = start_with_budget("3G");
    tap_expect(BUDGETS " == [3 * GiB]");

    /* The driver's next question waits on this for as long as we hold it open. */
    const char *path = harness_path("budget");
    int fifo;
    assert_int_equal(mkfifo(harness_path("fifo"), 0600), 0);
    assert_int_equal(rename(harness_path("fifo"), path), 0);
    wait_until(actor_do(actor, "allocate a 4K") &&
               (fifo = open(path, O_WRONLY | O_NONBLOCK | O_CLOEXEC)) >= 0);
    actor_do(actor, "storm 1000 4K");
    actor_do(actor, "fail 64G");

    const char *before = process_output(actor);
    actor_send(actor, "destroy");
    poll(NULL, 0, GLANCE_MS);
    assert_string_equal(process_output(actor), before);
    close(fifo);
    assert_string_equal(actor_reply(actor), "ok");
}

static void a_budget_that_has_wrapped_round_is_unknown(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn("TEST_ICD_BUDGET=18446744073700000000", ACTOR);
    actor_do(actor, "fail 64G");
    expect("failures", "[.failures[].budget] == [null]");
    expect("top", "[.gpus[0].heaps[:2][].budget] == [null, 4 * GiB]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(only_the_sender_asks_once_there_is_a_device),
        HARNESS_TEST(an_idle_program_is_never_asked),
        HARNESS_TEST(a_program_that_fails_at_once_has_its_budget_on_record),
        HARNESS_TEST(a_question_under_way_holds_up_no_allocation_but_outlasts_no_device),
        HARNESS_TEST(a_budget_that_has_wrapped_round_is_unknown),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
