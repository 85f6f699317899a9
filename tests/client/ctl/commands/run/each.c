/* `vkmemctl run --each`, and leaks by program, over a suite of tests. */
#include "tests/client/ctl/commands/run/run.h"

#define suite(script, ...) run(__VA_ARGS__, "sh", "-c", suite_script(script))
#define EACH "--baseline", baseline_path(), "--each"

static const char *baseline_path(void)
{
    return harness_path("baseline.json");
}

/* Its programs `large`, `small` and `other` are the actor. */
static const char *suite_script(const char *script)
{
    for (const char *const *name = ARGV("large", "small", "other"); *name; name++)
        assert_status(process_run("ln", "-sf", ACTOR, harness_path(*name)), 0);
    return harness_format("PATH=%s:$PATH; { %s; } >/dev/null", harness_path(""), script);
}

static void save_baseline(const char *script, const char *filter)
{
    assert_status(suite(script, "--"), 0);
    harness_write(baseline_path(), json_query(harness_read(report_path()), "%s", filter));
}

static void a_small_program_that_grew_fails_only_with_each(void **state)
{
    const char *doubled = "large 'allocate a 100M'; small 'allocate a 8M'";

    save_baseline("large 'allocate a 100M'; small 'allocate a 4M'", ".");
    assert_status(suite("small 'allocate a 4M'; large 'allocate a 100M'", EACH), 0);
    struct process *lenient = suite(doubled, "--baseline", baseline_path());
    assert_status(lenient, 0);
    assert_contains(process_errors(lenient), "+4.0 MiB  small: peak from 4.0 MiB to 8.0 MiB");

    struct process *strict = suite(doubled, EACH);
    assert_status(strict, 124);
    assert_contains(process_errors(strict),
                    "the peak of small broke --baseline: it grew by 4.0 MiB");
    assert_lacks(process_errors(strict), "of large broke");
    assert_status(suite(doubled, EACH, "--tolerance=100"), 0);
}

static void growth_inside_a_programs_block_counts(void **state)
{
    save_baseline(
        "large 'allocate a 9M' 'buffer b 8M a 0'; small 'allocate a 4M' 'buffer b 1M a 0'", ".");
    struct process *command = suite(
        "large 'allocate a 9M' 'buffer b 8M a 0'; small 'allocate a 4M' 'buffer b 2M a 0'", EACH);

    assert_status(command, 124);
    assert_contains(process_errors(command), "bound bytes of small broke");
}

static void a_program_that_was_not_seen_decides_nothing_and_a_new_one_passes(void **state)
{
    save_baseline("large 'allocate a 100M'; small 'allocate a 4M'", ".");
    assert_undecided(suite("large 'allocate a 100M'", EACH),
                     "small is in the baseline, and was not seen");
    struct process *command =
        suite("large 'allocate a 100M'; small 'allocate a 4M'; other 'allocate a 9M'", EACH);
    assert_status(command, 0);
    assert_contains(process_errors(command), "other: only in the new report");
}

static void many_runs_of_a_program_count_by_the_highest(void **state)
{
    const char *script =
        "large 'allocate a 100M'; for i in $(seq 120); do other 'allocate a 9M'; done; "
        "for i in 1 %d 2; do small \"allocate a ${i}M\"; done";

    save_baseline(harness_format(script, 4), ".");
    assert_report("[.programs[] | [.command, .runs, .peak / MiB]] == [[\"large\", 1, 100], "
                  "[\"other\", 120, 9], [\"small\", 3, 4]]");
    assert_status(suite(harness_format(script, 5), EACH), 124);
}

static void programs_that_run_at_once_are_each_held_to_their_own(void **state)
{
    const char *together =
        harness_format("small 'allocate a 4M' 'allocate x 1M exportable' 'export x %s' & small "
                       "'allocate a 4M' 'import x %s'; wait",
                       harness_path("pipe"), harness_path("pipe"));

    save_baseline("small 'allocate a 5M'", ".");
    struct process *command = suite(together, EACH);
    assert_status(command, 124);
    assert_contains(process_errors(command), "no program of the baseline grew");

    save_baseline("small 'allocate a 5M'", "{programs}");
    assert_status(suite(together, EACH), 0);
    assert_status(suite("small 'allocate a 6M'", EACH), 124);
    assert_undecided(suite("true", "--baseline", baseline_path()), "only with --each");
}

static void a_baseline_must_list_programs_or_processes(void **state)
{
    save_baseline("large 'allocate a 100M'; small 'allocate a 4M'; small 'allocate a 1M'",
                  "del(.programs)");
    assert_status(suite("large 'allocate a 100M'; small 'allocate a 4M'", EACH), 0);
    assert_status(suite("large 'allocate a 100M'; small 'allocate a 5M'", EACH), 124);
    harness_write(baseline_path(), "{\"peak\": 1}");
    assert_undecided(suite("true", EACH), "it lists no programs");
    assert_undecided(suite("true", "--each"), "--each needs --baseline");
}

static void each_program_that_leaks_has_one_row(void **state)
{
    struct process *command =
        suite("for i in $(seq 30); do small 'allocate a 1M' 'name a Mesh' destroy; done; "
              "other 'allocate a 1M'; large 'allocate a 2M' destroy",
              "--no-leaks");

    assert_status(command, 124);
    const char *leaks = strstr(process_errors(command), "Leaked");
    assert_non_null(leaks);
    assert_string_equal(lines_with(leaks, " by "),
                        "                 30.0 MiB  by small, in 30 objects, such as \"Mesh\"\n"
                        "                  2.0 MiB  by large, in 1 object\n");
    assert_lacks(leaks, "pid");
    assert_report(
        "[.programs[] | select(.leaked > 0) | [.command, .leaked / MiB, .leaked_objects]] == "
        "[[\"large\", 2, 1], [\"small\", 30, 30]] and .leaks[0].command == \"large\"");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(a_small_program_that_grew_fails_only_with_each),
        RUN_TEST(growth_inside_a_programs_block_counts),
        RUN_TEST(a_program_that_was_not_seen_decides_nothing_and_a_new_one_passes),
        RUN_TEST(many_runs_of_a_program_count_by_the_highest),
        RUN_TEST(programs_that_run_at_once_are_each_held_to_their_own),
        RUN_TEST(a_baseline_must_list_programs_or_processes),
        RUN_TEST(each_program_that_leaks_has_one_row),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
