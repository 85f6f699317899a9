/* `usage`, and the options that cut `history` and `failures` down, with a real daemon. */
#include "tests/support/harness.h"

#include <unistd.h>

static struct process *live;

static void start_runs(void)
{
    driver_use("test");
    daemon_start();
    for (const char *const *name = ARGV("small", "large", "=medium"); *name; name++) {
        live = actor_start_as(*name);
        actor_do(live, "allocate a %s", **name == 's' ? "1G" : **name == 'l' ? "4G" : "2G");
        actor_do(live, "fail 64G");
        expect("usage --by name", "any(.rows[]; .name == \"%s\" and .byte_seconds > 0)", *name);
        if (name[1])
            actor_finish(live);
    }
}

static void usage_adds_up_by_each_key_and_says_what_it_covers(void **state)
{
    start_runs();
    expect("usage",
           "(.rows | length) == 1 and .covered > 0 and .covered < 0.01 and "
           "(.rows[0] | .uid == %d and .runs == 3 and .peak == 4 * GiB)",
           getuid());
    expect_now("usage --by process --sort peak -n 2",
               "[.rows[] | [.name, .peak / GiB]] == [[\"large\", 4], [\"=medium\", 2]] and "
               ".omitted == 1 and .rows[1].pid == %d and .rows[1].ended == null",
               live->pid);
    expect_now("usage --by job", ".rows[0].job == null and .rows[0].runs == 3");
    expect_now("usage --since 1s", ".covered == 1 and .rows[0].mean <= 2 * GiB");

    struct process *csv = vkmemctl("usage", "--by=name", "--sort=peak", "--csv");
    assert_contains(process_output(csv), "name,runs,byte_seconds,seconds,mean,peak,growth,");
    assert_contains(process_output(csv), "\n\"'=medium\",1,");
    assert_contains(process_errors(csv), "History covers under 1% of the time");
    assert_contains(process_output(vkmemctl("usage")), "GIB-HOURS");
    assert_status(vkmemctl("usage", "--sort=size"), 2);
    assert_status(vkmemctl("usage", "--csv", "--json"), 2);
}

static void history_and_failures_can_be_cut_down(void **state)
{
    start_runs();
    expect("history --sort peak -n 2",
           "[.runs[].name] == [\"large\", \"=medium\"] and .omitted == 1");
    expect_now("history -n 1", "[.runs[].name] == [\"=medium\"]");
    expect_now("history --sort NAME", "[.runs[].name] == [\"=medium\", \"large\", \"small\"]");
    expect_now(harness_format("history -u 54321,%d", getuid()), "(.runs | length) == 3");
    expect_now("history -u 54321", ".runs == [] and all(.samples[]; .peak == 0)");
    expect_now("failures --name LARGE,sma", "[.failures[].name] == [\"small\", \"large\"]");
    assert_contains(process_output(vkmemctl("failures", "--name", "x")), "No matching failed");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(usage_adds_up_by_each_key_and_says_what_it_covers),
        HARNESS_TEST(history_and_failures_can_be_cut_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
