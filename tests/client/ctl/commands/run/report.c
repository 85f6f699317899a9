/* The figures of `vkmemctl run`, and its gates. */
#include "tests/client/ctl/commands/run/run.h"

static void a_fleeting_allocation_is_the_exact_peak_of_100_runs(void **state)
{
    const char *reports = "";

    for (int i = 0; i < 100; i++) {
        driver_use(i % 2 ? "test" : "lavapipe");
        if (i == 50)
            daemon_start();
        assert_status(run("--", ACTOR, "allocate a 64M", "free a"), 0);
        reports = harness_format("%s%s", reports, harness_read(report_path()));
    }
    assert_json(reports, "[., inputs] | length == 100 and all(.peak == 64 * MiB and .leaked == 0 "
                         "and .allocations == 1 and .heaps[0].peak == 64 * MiB and "
                         ".peak_at_most == .peak and .incomplete == false)");
}

static void a_parent_and_child_count_what_they_share_once(void **state)
{
    static const char *const drivers[] = {"lavapipe", "test"};
    const char *script = "{ \"$0\" \"import a $1\" && echo imported; } & "
                         "exec \"$0\" 'allocate a 6M exportable' \"export a $1\" -";

    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
        driver_use(drivers[i]);
        struct process *command = run_start("sh", "-c", script, ACTOR, harness_path(drivers[i]));
        process_await(command, "imported");
        process_close_input(command);
        assert_status(command, 0);
        assert_report(".peak == 6 * MiB and .process_count == 2");
    }
}

static void what_two_processes_both_leak_or_hold_at_exit_counts_once(void **state)
{
    const char *script = "\"$0\" \"import a $1\" \"export a $1.back\" \"$2\" & "
                         "\"$0\" 'allocate a 6M exportable' 'name a Frame' \"export a $1\" "
                         "\"import again $1.back\" \"$2\"; wait";

    driver_use("test");
    assert_status(run("sh", "-c", script, ACTOR, harness_path("first"), "destroy"), 0);
    assert_report(".leaked == 6 * MiB and .leaked_objects == 1 and "
                  "[.largest[].name] == [\"Frame\"]");
    assert_status(run("sh", "-c", script, ACTOR, harness_path("second"), "quit"), 0);
    assert_report(".held_at_exit == 6 * MiB and [.largest[].name] == [\"Frame\"]");
}

static void programs_in_turn_do_not_add_up(void **state)
{
    assert_status(run("sh", "-c", "\"$0\" 'allocate a 5M'; \"$0\" 'allocate a 7M'", ACTOR), 0);
    assert_report(".peak == 7 * MiB and .allocations == 2 and .process_count == 2");
}

static void vkcube_is_measured_with_no_daemon_running(void **state)
{
    harness_require("vkcube");
    driver_use("lavapipe");
    display_start();
    struct process *command = SANITIZED ? run("env", "LD_PRELOAD=" SANITIZER_RUNTIME,
                                              "ASAN_OPTIONS=detect_leaks=0", "vkcube", "--c", "100")
                                        : run("--", "vkcube", "--c", "100");
    assert_status(command, 0);
    assert_report(".peak > 500 * 500 * 2 and .allocations > 1 and .process_count == 1");
}

static void other_programs_on_the_same_daemon_are_left_out(void **state)
{
    daemon_start();
    struct process *before = actor_spawn("XDG_DATA_DIRS=" BUILD_DIR "/share", ACTOR);
    actor_do(before, "allocate a 100M");

    struct process *command = run_start(ACTOR, "allocate a 3M", "-");
    process_await(command, "ok");
    assert_status(vkmemctl("run", ACTOR, "allocate a 200M"), 0);
    struct process *during = actor_spawn("XDG_DATA_DIRS=" BUILD_DIR "/share", ACTOR);
    actor_do(during, "allocate a 400M");
    expect("top", ".used == 503 * MiB");

    process_close_input(command);
    assert_status(command, 0);
    assert_report(".peak == 3 * MiB and .allocations == 1 and .process_count == 1");
}

static void a_descendant_without_the_variable_counts_though_it_ends_unseen(void **state)
{
    const char *script = "echo ready; read -r _; env -u VKMEM_RUN \"$0\" 'allocate a 9M'; "
                         "echo ended; cat";
    daemon_start();
    struct process *command = run_start("sh", "-c", script, ACTOR);

    process_await(command, "ready");
    daemon_freeze();
    process_write(command, "\n");
    process_await(command, "ended");
    daemon_thaw();
    process_close_input(command);
    assert_status(command, 0);
    assert_report(".peak == 9 * MiB");
}

static void an_orphan_without_the_mark_still_counts(void **state)
{
    const char *script = "exec 3<&0; (env -u VKMEM_RUN prlimit --locks=unlimited "
                         "setsid \"$0\" 'allocate a 9M' - <&3 &); "
                         "exec sleep 600";
    daemon_start();
    struct process *command = run_start("sh", "-c", script, ACTOR);

    expect("top", ".used == 9 * MiB");
    assert_int_equal(process_kill(command, SIGTERM), 128 + SIGTERM);
    assert_report(".peak == 9 * MiB");
    process_close_input(command);
    expect("top", ".used == 0");
}

static void a_run_within_a_run_counts_for_both(void **state)
{
    const char *inner = harness_path("inner.json");
    assert_status(run(VKMEMCTL, "run", "--report", inner, ACTOR, "allocate a 2M"), 0);
    assert_report(".peak == 2 * MiB");
    assert_json(harness_read(inner), ".peak == 2 * MiB");
}

static void an_installed_layer_beside_ours_does_not_count_twice(void **state)
{
    /* The loader searches the first of these after our folder, and the second before it. */
    static const char *const variables[] = {"XDG_DATA_DIRS", "XDG_DATA_HOME"};
    const char *share = harness_format("%s/share", install_copy("installed"));

    for (size_t i = 0; i < ARRAY_SIZE(variables); i++) {
        setenv(variables[i], share, 1);
        assert_status(run(ACTOR, "allocate a 4M"), 0);
        assert_report(".peak == 4 * MiB and .allocations == 1 and .process_count == 1");
    }
}

static void a_disabled_layer_is_enabled(void **state)
{
    setenv("VKMEM_DISABLE", "1", 1);
    assert_status(run(ACTOR, "allocate a 1M"), 0);
    assert_report(".peak == MiB");
}

static void the_report_tells_of_heaps_failures_internal_memory_and_leaks(void **state)
{
    struct process *command =
        run(ACTOR, "allocate a 8M", "name a Shadow\\x1b map", "allocate b 2M heap=1",
            "name b Staging", "pipeline p", "fail 64G count=3", "free b", "free p", "destroy");

    assert_status(command, 0);
    assert_report(".peak == 10 * MiB + 256 * KiB and .internal == 256 * KiB and .failures == 3");
    assert_report("[.heaps[] | [.index, .peak]] | sort == [[0, 8*MiB], [1, 2*MiB], [2, 256*KiB]]");
    assert_report(".largest[1].name == \"Staging\"");
    assert_report("[.failed[] | del(.time)] == [{size: (64 * GiB), count: 3, gpu: 0, heap: 0, "
                  "device_local: true, simulated: false, site: null}]");
    assert_contains(process_errors(command), "GiB  in device heap 0 of GPU 0, 3 times");
    assert_report(".leaked == 8 * MiB and [.leaks[].name] == [\"Shadow\\\\x1b map\"]");

    const char *leaks = strstr(process_errors(command), "Leaked");
    assert_non_null(leaks);
    assert_contains(leaks, "8.0 MiB  VkDeviceMemory \"Shadow\\x1b map\"");
    assert_lacks(leaks, "Staging");
    assert_contains(process_errors(command), "2.0 MiB  host heap 1");
    assert_lacks(process_output(command), "Peak");
}

static void each_class_of_heap_has_its_own_peak(void **state)
{
    struct process *command =
        run(ACTOR, "allocate a 8M", "free a", "allocate b 2M heap=1", "allocate c 1M");

    assert_report(".peak == 8 * MiB and .device_local == 8 * MiB and .host == 2 * MiB");
    assert_contains(process_errors(command), "2.0 MiB  on the host");
}

static void json_takes_the_place_of_the_text(void **state)
{
    const char *quiet = "exec \"$0\" 'allocate a 2M' >/dev/null";
    struct process *command = run("--json", "--max=1M", "sh", "-c", quiet, ACTOR);

    assert_status(command, 124);
    assert_string_equal(process_output(command), harness_read(report_path()));
    assert_json(process_output(command), ".peak == 2 * MiB");
    assert_lacks(process_errors(command), "Peak");
    assert_contains(process_errors(command), "broke --max");
    assert_json(process_output(vkmemctl("--json", "run", "--report", "-", "true")),
                "[., inputs] | length == 1");
}

static void a_script_is_named_but_not_its_arguments(void **state)
{
    const char *python = harness_path("python3");
    const char *script = harness_path("train.pl");

    /* The actor's first command stands where an interpreter has its script. */
    assert_status(process_run("cp", ACTOR, python), 0);
    harness_write(script, "system $ARGV[0], 'device', 'sleep 0 secret';\n");
    struct process *command = run("perl", script, python, "--token=secret");
    assert_contains(process_errors(command), "GPU memory of perl train.pl (1 process)");
    assert_contains(process_errors(command), "python3 device, pid ");
    assert_report(".command == \"perl train.pl\" and [.processes[] | .name, .command] == "
                  "[\"python3\", \"python3 device\"]");
    assert_lacks(harness_read(report_path()), "secret");
}

static void internal_memory_is_unknown_where_the_driver_does_not_tell(void **state)
{
    driver_use("lavapipe");
    assert_contains(process_errors(run(ACTOR, "allocate a 1M")), "the driver does not tell");
    assert_report(".internal == null");
}

static void max_is_broken_by_one_byte(void **state)
{
    assert_status(run("--max", "1 MiB", ACTOR, "allocate a 1048576"), 0);
    struct process *command = run("--max", "1 MiB", ACTOR, "allocate a 1048577");
    assert_status(command, 124);
    assert_contains(process_errors(command), "broke --max 1 MiB, by 1 B");
    assert_report(".peak == MiB + 1 and .status == 0");
}

static void no_leaks_is_broken_by_a_leak_alone(void **state)
{
    assert_status(run("--no-leaks", ACTOR, "allocate a 1M"), 0);
    assert_status(run("--no-leaks", ACTOR, "allocate a 1M", "destroy"), 124);
    assert_status(run("--no-leaks", ACTOR, "allocate a 1M", "quit"), 0);
    assert_report(".leaked == 0 and .held_at_exit == MiB");
}

static void a_failed_command_outranks_a_broken_gate(void **state)
{
    assert_status(run("--max", "1", ACTOR, "allocate a 1M", "quit 3"), 3);
    assert_status(run("--max", "1", ACTOR, "allocate a 1M", "fail 64G abort"), 128 + SIGABRT);
    assert_report(".peak == MiB and .failures == 1 and .status == 134");
}

static void a_command_without_vulkan_gets_a_line_that_says_so(void **state)
{
    struct process *command = run("true");
    assert_status(command, 0);
    assert_string_equal(process_errors(command),
                        "vkmemctl: true never used Vulkan: no device was created\n");
    assert_report("[.peak, .leaked, .allocations, .failures, .process_count] == [0, 0, 0, 0, 0]");
}

static void the_report_says_which_signal_ended_the_command(void **state)
{
    struct process *command = run(ACTOR, "allocate a 1M", "vanish killed");

    assert_status(command, 137);
    assert_contains(process_errors(command), "actor was ended by signal 9 (SIGKILL)");
    assert_report(".status == 137 and .signal == 9");
    assert_lacks(process_errors(run("sh", "-c", "exit 137")), "signal");
    assert_report(".status == 137 and .signal == null");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(a_fleeting_allocation_is_the_exact_peak_of_100_runs),
        RUN_TEST(a_parent_and_child_count_what_they_share_once),
        RUN_TEST(what_two_processes_both_leak_or_hold_at_exit_counts_once),
        RUN_TEST(programs_in_turn_do_not_add_up),
        RUN_TEST(vkcube_is_measured_with_no_daemon_running),
        RUN_TEST(other_programs_on_the_same_daemon_are_left_out),
        RUN_TEST(an_orphan_without_the_mark_still_counts),
        RUN_TEST(a_descendant_without_the_variable_counts_though_it_ends_unseen),
        RUN_TEST(a_run_within_a_run_counts_for_both),
        RUN_TEST(an_installed_layer_beside_ours_does_not_count_twice),
        RUN_TEST(a_disabled_layer_is_enabled),
        RUN_TEST(the_report_tells_of_heaps_failures_internal_memory_and_leaks),
        RUN_TEST(each_class_of_heap_has_its_own_peak),
        RUN_TEST(json_takes_the_place_of_the_text),
        RUN_TEST(a_script_is_named_but_not_its_arguments),
        RUN_TEST(internal_memory_is_unknown_where_the_driver_does_not_tell),
        RUN_TEST(max_is_broken_by_one_byte),
        RUN_TEST(no_leaks_is_broken_by_a_leak_alone),
        RUN_TEST(a_failed_command_outranks_a_broken_gate),
        RUN_TEST(a_command_without_vulkan_gets_a_line_that_says_so),
        RUN_TEST(the_report_says_which_signal_ended_the_command),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
