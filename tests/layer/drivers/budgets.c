/* Heap budgets: when the layer asks for them, on which thread, and that it stops in time. */
#include "tests/layer/tap.h"

#include <poll.h>

#define BUDGETS "[.batches[].budgets[]? | select((.heap // 0) == 0).budget]"

/* Longer than the layer's pause between two questions. */
#define IDLE_MS 1200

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

static void a_busy_program_tells_of_a_new_budget_without_asking_itself(void **state)
{
    struct process *actor = start_with_budget("3G");
    tap_expect(BUDGETS " == [3 * GiB]");

    harness_write(harness_path("next"), "2G");
    assert_int_equal(rename(harness_path("next"), harness_path("budget")), 0);
    wait_until(actor_do(actor, "allocate a 4K") &&
               strcmp(json_query(tap_read(), BUDGETS " | last == 2 * GiB"), "true") == 0);
    assert_string_equal(lines_with(askers(), "vkmem-sender"), askers());

    actor_do(actor, "fail 64G");
    tap_expect("[.batches[].failures[]?.budget] == [2 * GiB]");
}

static void an_idle_program_is_never_asked(void **state)
{
    start_with_budget("3G");
    tap_expect(BUDGETS " == [3 * GiB]");
    const char *before = askers();
    poll(NULL, 0, IDLE_MS);
    assert_string_equal(askers(), before);
}

/* The sanitizers and the test driver would notice a question to an instance that has gone. */
static void devices_and_instances_may_go_at_any_moment(void **state)
{
    struct process *actor = start_with_budget("3G");
    for (int i = 0; i < 40; i++) {
        actor_do(actor, "device");
        actor_do(actor, "allocate a 4K");
        actor_do(actor, i % 2 ? "destroy tidy" : "destroy");
    }
    actor_do(actor, "fork");
    actor_send(actor, "quit");
    assert_status(actor, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_busy_program_tells_of_a_new_budget_without_asking_itself),
        HARNESS_TEST(an_idle_program_is_never_asked),
        HARNESS_TEST(devices_and_instances_may_go_at_any_moment),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
