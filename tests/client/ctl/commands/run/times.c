/* When things happened, in the report of `vkmemctl run`. */
#include "tests/client/ctl/commands/run/run.h"

static double wall_clock(void)
{
    return (double)clock_ns(CLOCK_REALTIME) / NS_PER_S;
}

/* A filter that gives a time of the report, in seconds from its start, by the clock. */
#define BY_CLOCK(offset)                                                                           \
    "((.started | (.[:19] + \"Z\" | fromdate) + (\"0\" + .[19:-1] | tonumber)) + " offset ")"

static void the_peak_has_the_time_at_which_it_was_made(void **state)
{
    struct process *command = run_start(ACTOR, "allocate a 3M", "sleep 100", "describe", "-");

    process_await(command, "Test GPU");
    const double before = wall_clock();
    process_write(command, "allocate b 100M\nbuffer c 5M b 0\nlocate vkFreeMemory\n");
    process_await(command, ".so");
    const double after = wall_clock();
    process_write(command,
                  "sleep 100\nfree c\nfree b\nsleep 100\nallocate d 100M\nfree d\nsleep 100\n");
    process_close_input(command);

    assert_status(command, 0);
    assert_report(BY_CLOCK(".peak_time") " | . >= %f - 0.001 and . <= %f + 0.001", before, after);
    assert_report(".peak_time as $at | [.timeline[] | select(.time <= $at)][-1].used == 103 * MiB");
    assert_report("[.timeline[].used / MiB] | [foreach .[] as $used ([]; [.[-1], $used]) | "
                  "select(.[0] != .[1])[1]] == [0, 3, 103, 3, 103, 3, 0]");
    assert_report("([.timeline[].bound] | max) == 5 * MiB and .timeline[-1].time == .duration");
    assert_report("[.timeline[].time] | . == sort");
    assert_contains(lines_with(process_errors(command), "Peak"), "103 MiB  at ");
    assert_contains(lines_with(process_errors(command), "Over time"), "103 MiB");
}

static void the_largest_steps_have_their_program_and_site(void **state)
{
    const char *script =
        "\"$0\" 'fill a 5 2M' 'sleep 100' 'allocate b 7M' 'free b' 'allocate b 7M'; \"$1\" 16";
    struct process *command =
        run("--stacks", harness_path("folded"), "sh", "-c", script, ACTOR, SERVER);

    assert_status(command, 0);
    assert_report("[.steps[] | [.size / MiB, .allocations, .repeats, .command]][:3] == "
                  "[[16, 1, 0, \"server\"], [10, 5, 0, \"actor\"], [7, 1, 1, \"actor\"]]");
    assert_report(".steps[1].time + 0.1 <= .steps[2].time and .steps[2].time < .steps[0].time");
    assert_report("any(.frames[.sites[.steps[0].site].frames[]]; .function == \"make_caches\")");
    assert_contains(lines_with(process_errors(command), "Steps up"),
                    harness_format("by server, from make_caches %s",
                                   place_in("server.c", "make_buffer(size, WRAPPERS)")));
}

static void memory_that_was_there_already_is_no_step(void **state)
{
    const char *script = "\"$0\" 'allocate a 6M exportable' \"export a $1\" \"import b $1.back\" & "
                         "\"$0\" \"import a $1\" \"export a $1.back\"; wait";

    assert_status(run("sh", "-c", script, ACTOR, harness_path("pipe")), 0);
    assert_report("[.steps[] | [.size, .repeats]] == [[6 * MiB, 0]]");
}

static void a_peak_above_its_heap_is_remarked_on(void **state)
{
    const char *script = "\"$0\" 'allocate a 5G' 'allocate x 4K exportable' \"export x $1\" & "
                         "\"$0\" 'allocate a 4G' \"import x $1\"; wait";
    struct process *command = run("sh", "-c", script, ACTOR, harness_path("pipe"));

    assert_status(command, 0);
    assert_report("[.heaps[] | [.peak, .size]] == [[9 * GiB + 4 * KiB, 8 * GiB]]");
    assert_contains(process_errors(command), "which has 8.0 GiB");
    assert_contains(process_errors(command), "1.0 GiB more than fits in this heap");
    assert_lacks(process_errors(run(ACTOR, "fill a 2 4G")), "more than fits");
}

static void a_command_without_memory_has_no_time_of_a_peak(void **state)
{
    assert_status(run("true"), 0);
    assert_report(
        ".peak_time == null and .steps == [] and all(.timeline[]; .used == 0) and .growth == null");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(the_peak_has_the_time_at_which_it_was_made),
        RUN_TEST(the_largest_steps_have_their_program_and_site),
        RUN_TEST(memory_that_was_there_already_is_no_step),
        RUN_TEST(a_peak_above_its_heap_is_remarked_on),
        RUN_TEST(a_command_without_memory_has_no_time_of_a_peak),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
