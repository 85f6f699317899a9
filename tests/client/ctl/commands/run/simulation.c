/* `vkmemctl run` with a smaller card, and with allocations that fail. */
#include "tests/client/ctl/commands/run/run.h"

#define OUT_OF_DEVICE_MEMORY "error -2"

/* The first word of each of the actor's replies, to commands of which any may fail. */
static const char *replies(struct process *command, const char *lines)
{
    const char *words = "";

    process_write(command, lines);
    process_close_input(command);
    assert_status(command, 0);
    for (const char *line = process_output(command); *line; line = strchr(line, '\n') + 1)
        words =
            harness_format("%s%s%.*s", words, *words ? " " : "", (int)strcspn(line, " \n"), line);
    return words;
}

static void every_way_of_asking_sees_the_smaller_card(void **state)
{
    setenv("TEST_ICD_BUDGET", "6G", 1);
    struct process *command =
        run("--vram=64M", ACTOR, "allocate a 10M", "allocate b 100M heap=1", "heap 0", "heap 1");

    assert_status(command, 0);
    assert_contains(process_output(command), "sizes 64 64 budget 64 usage 10\n");
    assert_lacks(strstr(process_output(command), "usage 10\n"), "sizes 64 ");
    assert_report(
        ".simulated_vram == 64 * MiB and .heaps[0].size == 64 * MiB and .heaps[1].size > GiB");

    assert_contains(process_output(run("--vram=7G", ACTOR, "heap 0")),
                    "sizes 7168 7168 budget 6144 ");
    assert_contains(process_output(run("--vram=1T", ACTOR, "heap 0")), "sizes 8192 8192 ");
    assert_contains(process_output(run("--vram=64M", ACTOR, "device vulkan1.0", "describe")),
                    "heap 0 67108864\n");
}

static void an_allocation_past_the_card_fails_until_there_is_room(void **state)
{
    struct process *command = run_start("--vram=64M", ACTOR);

    assert_string_equal(
        replies(command, "allocate a 60M\nallocate b 4M\nallocate c 1\nfree b\nallocate c 4M\n"
                         "device\nallocate d 1M\nuse 0\ndestroy\nuse 1\nallocate d 64M\n"),
        "ok ok error ok ok ok error ok ok ok ok");
    assert_contains(process_output(command), OUT_OF_DEVICE_MEMORY);
    assert_report(".peak == 64 * MiB and .failures == 2 and all(.failed[]; .simulated)");
    assert_contains(process_errors(command), "of GPU 0, simulated, at ");
}

static void each_process_has_a_card_and_imports_do_not_count(void **state)
{
    const char *script = "\"$0\" 'allocate a 60M exportable' \"export a $1\" & "
                         "\"$0\" \"import a $1\" 'host h 16M' 'allocate b 64M' && wait $!";

    assert_status(run("--vram=64M", "sh", "-c", script, ACTOR, harness_path("pipe")), 0);
    assert_report(".failures == 0");
}

static void overcommit_lets_it_pass_and_the_report_says_so(void **state)
{
    struct process *command =
        run("--vram=64M", "--overcommit", ACTOR, "allocate a 100M", "describe");

    assert_status(command, 0);
    assert_contains(process_output(command), "heap 0 67108864\n");
    assert_contains(process_errors(command), "36.0 MiB more than fits");
    assert_undecided(run("--overcommit", "true"), "--overcommit needs --vram");
    assert_undecided(run("--vram=0", "true"), "above 0");
}

static void the_nth_allocation_of_each_process_fails_with_its_stack(void **state)
{
    assert_string_equal(replies(run_start("--fail-allocation=2", ACTOR),
                                "allocate a 1M\nallocate b 2M heap=1\nallocate c 3M\n"),
                        "ok error ok");
    assert_report("[.failed[] | [.size, .heap, .simulated]] == [[2 * MiB, 1, true]]");

    struct process *command = run("--fail-allocation=3", "--stacks", harness_path("folded"), "sh",
                                  "-c", "\"$0\" 9; \"$0\" 9", SERVER);
    assert_status(command, 128 + SIGABRT);
    assert_report("[.failed[] | [.size, .count]] == [[9 * MiB, 2]]");
    const char *stack = strstr(process_errors(command), "Where allocations failed");
    assert_non_null(stack);
    assert_contains(stack, harness_format("make_caches %s",
                                          place_in("server.c", "make_buffer(size, WRAPPERS)")));
    assert_undecided(run("--fail-allocation=0", "true"), "--fail-allocation");
}

static void a_simulated_failure_is_marked_in_history_and_is_none_of_the_gpus(void **state)
{
    daemon_start();
    assert_status(run("--vram=1M", ACTOR, "allocate a 2M"), 1);
    assert_status(run(ACTOR, "fail 64G"), 0);
    expect("failures",
           "[.failures[] | [.size, .simulated]] | sort == [[2 * MiB, true], [64 * GiB, false]]");
    assert_contains(process_output(vkmemctl("failures")), "simulated");
    expect("top", ".gpus[0].failures == 1");
}

static void max_vram_counts_the_device_alone(void **state)
{
    assert_status(run("--max-vram=8M", ACTOR, "allocate a 8M", "allocate b 100M heap=1"), 0);
    struct process *command = run("--max-vram=8M", ACTOR, "allocate a 9M");
    assert_status(command, 124);
    assert_contains(process_errors(command), "broke --max-vram 8M, by 1.0 MiB");
}

static void variables_that_are_left_over_change_no_result(void **state)
{
    setenv("VKMEM_RUN_VRAM", "1", 1);
    setenv("VKMEM_RUN_FAIL_ALLOCATION", "1", 1);
    assert_status(run(ACTOR, "allocate a 9M"), 0);
    assert_status(process_run("XDG_DATA_DIRS=" BUILD_DIR "/share", ACTOR, "allocate a 9M"), 0);
}

static void an_inner_run_keeps_the_outer_ones_card(void **state)
{
    assert_status(run("--vram=8M", VKMEMCTL, "run", ACTOR, "allocate a 9M"), 1);
}

/* Such a program's loader heeds only the system's folders, and so finds lavapipe. */
static void a_set_user_id_program_is_never_given_a_smaller_card(void **state)
{
    const char *script = "mount -t tmpfs none /usr/share/vulkan/implicit_layer.d && cd \"$_\" && "
                         "sed \"s|\\.\\./\\.\\./\\.\\.|$0|\" "
                         "\"$0\"/share/vulkan/implicit_layer.d/*.json >vkmem.json && "
                         "cp \"$1\" actor && chgrp 54321 actor && chmod \"$2\" actor && "
                         "./actor 'locate vkAllocateMemory' 'allocate a 9M'";

    if (process_run("unshare", "--mount", "true")->status != 0)
        harness_unavailable("the right to make a mount namespace");
    assert_status(
        run("--vram=1M", "unshare", "--mount", "bash", "-c", script, BUILD_DIR, ACTOR, "755"), 1);
    struct process *command = run("--vram=1M", "--fail-allocation=1", "unshare", "--mount", "bash",
                                  "-c", script, BUILD_DIR, ACTOR, "2755");
    assert_status(command, 0);
    assert_contains(process_output(command), "libVkLayer_vkmem.so");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(every_way_of_asking_sees_the_smaller_card),
        RUN_TEST(an_allocation_past_the_card_fails_until_there_is_room),
        RUN_TEST(each_process_has_a_card_and_imports_do_not_count),
        RUN_TEST(overcommit_lets_it_pass_and_the_report_says_so),
        RUN_TEST(the_nth_allocation_of_each_process_fails_with_its_stack),
        RUN_TEST(a_simulated_failure_is_marked_in_history_and_is_none_of_the_gpus),
        RUN_TEST(max_vram_counts_the_device_alone),
        RUN_TEST(variables_that_are_left_over_change_no_result),
        RUN_TEST(an_inner_run_keeps_the_outer_ones_card),
        RUN_TEST(a_set_user_id_program_is_never_given_a_smaller_card),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
