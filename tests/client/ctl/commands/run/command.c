/* How `vkmemctl run` treats its command and its daemon, and how it fails. */
#include "tests/client/ctl/commands/run/run.h"

#include <fcntl.h>
#include <unistd.h>

/* Starts a command that exits with `status` when its input ends. */
static struct process *start_waiting_command(int status)
{
    struct process *command =
        run_start("sh", "-c", harness_format("echo ready; cat; exit %d", status));
    process_await(command, "ready");
    return command;
}

static pid_t find_private_daemon(const struct process *command)
{
    struct process *search =
        process_run("pgrep", "-x", "vkmemd", "-P", harness_format("%d", command->pid));
    assert_status(search, 0);
    return (pid_t)strtol(process_output(search), NULL, 10);
}

static bool is_dead(pid_t pid)
{
    const char *state =
        process_output(process_run("ps", "-o", "state=", "-p", harness_format("%d", pid)));
    return !*state || *state == 'Z';
}

static void input_output_and_arguments_pass_through(void **state)
{
    struct process *command = run_start("sh", "-c", "cat; echo \"$0\" >&2", "--max 1 --help");
    process_write(command, "some input\n");
    process_close_input(command);
    assert_status(command, 0);
    assert_string_equal(process_output(command), "some input\n");
    assert_contains(process_errors(command), "--max 1 --help\n");
}

static void the_command_inherits_just_our_descriptors_and_signal_settings(void **state)
{
    static const char *const commands[] = {"ls /proc/self/fd",
                                           "grep -E 'Sig(Blk|Ign)' /proc/self/status"};
    const char *settings = "exec <&- env --ignore-signal=CHLD,HUP --block-signal=USR1";

    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        struct process *alone =
            process_run("sh", "-c", harness_format("%s %s", settings, commands[i]));
        struct process *under = process_run(
            "sh", "-c", harness_format("%s \"$0\" run --report \"$1\" %s", settings, commands[i]),
            VKMEMCTL, report_path());
        assert_status(under, 0);
        assert_string_equal(process_output(under), process_output(alone));
    }
}

static void the_default_data_folders_stay(void **state)
{
    assert_string_equal(process_output(run("printenv", "XDG_DATA_DIRS")),
                        BUILD_DIR "/share:/usr/local/share:/usr/share\n");
    setenv("XDG_DATA_DIRS", "/opt/share", 1);
    assert_string_equal(process_output(run("printenv", "XDG_DATA_DIRS")),
                        BUILD_DIR "/share:/opt/share\n");
}

static void it_exits_as_the_command_did(void **state)
{
    assert_status(run("sh", "-c", "exit 42"), 42);
    assert_status(run("sh", "-c", "kill -KILL $$"), 128 + SIGKILL);
}

static void a_command_that_cannot_run_gives_126_or_127_and_no_report(void **state)
{
    harness_write(harness_path("text"), "not a program\n");
    assert_status(run(harness_path("text")), 126);
    struct process *command = run(harness_path("missing"));
    assert_status(command, 127);
    assert_contains(process_errors(command), "No such file");
    assert_int_equal(access(report_path(), F_OK), -1);
}

static void wrong_usage_gives_125(void **state)
{
    assert_status(vkmemctl("run"), 125);
    assert_status(vkmemctl("run", "--max", "lots", "true"), 125);
}

static void signals_reach_the_command(void **state)
{
    static const int signals[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1};

    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        struct process *command = run_start(ACTOR, "allocate a 1M", "-");
        process_await(command, "ok");
        assert_int_equal(process_kill(command, signals[i]), 128 + signals[i]);
        assert_report(".status == %d and .process_count == 1", 128 + signals[i]);
    }
}

static void ctrl_c_on_a_terminal_spares_the_private_daemon(void **state)
{
    const int terminal = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    assert_int_equal(unlockpt(terminal), 0);
    struct process *command =
        process_start("sh", "-c", "exec <\"$0\" setsid --ctty --wait \"$@\"", ptsname(terminal),
                      VKMEMCTL, "run", "--report", report_path(), ACTOR, "allocate a 1M", "-");

    process_await(command, "ok");
    assert_int_equal(write(terminal, "\003", 1), 1);
    assert_status(command, 128 + SIGINT);
    assert_report(".process_count == 1");
    close(terminal);
}

static void an_unwritable_report_is_refused_before_the_command_runs(void **state)
{
    struct process *command =
        vkmemctl("run", "--report", harness_path("no/such/folder"), "echo", "started");
    assert_status(command, 125);
    assert_string_equal(process_output(command), "");
    assert_contains(process_errors(command), "no/such/folder");
    assert_status(vkmemctl("run", "--report", "/dev/full", "true"), 125);
}

static void a_lost_daemon_gives_125_unless_the_command_failed(void **state)
{
    for (int status = 0; status <= 1; status++) {
        daemon_start();
        struct process *command = start_waiting_command(status);
        daemon_kill();
        process_close_input(command);
        assert_status(command, status ? status : 125);
        assert_contains(process_errors(command), "the daemon was lost");
        assert_int_equal(access(report_path(), F_OK), -1);
    }
}

static void a_lost_private_daemon_gives_125(void **state)
{
    struct process *command = start_waiting_command(0);
    const pid_t daemon = find_private_daemon(command);
    kill(daemon, SIGKILL);
    wait_until(is_dead(daemon));
    process_close_input(command);
    assert_status(command, 125);
}

static void the_private_daemon_ends_with_run_however_that_ends(void **state)
{
    static const int signals[] = {SIGTERM, SIGKILL};

    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        struct process *command = start_waiting_command(0);
        const pid_t daemon = find_private_daemon(command);
        process_kill(command, signals[i]);
        wait_until(is_dead(daemon));
        process_close_input(command);
    }
    assert_int_equal(access(harness_path(".local"), F_OK), -1);
}

static void a_relative_socket_survives_a_change_of_folder(void **state)
{
    daemon_start();
    assert_status(process_run("env", "-C", harness_path(""), "VKMEM_SOCKET=nowhere", VKMEMCTL,
                              "run", "--socket", "socket", "env", "-C", "/", ACTOR,
                              "allocate a 5M"),
                  0);
    expect("history", "[.runs[].peak] == [5 * MiB]");
}

static void a_broken_installation_is_named(void **state)
{
    const char *prefix = install_copy("a prefix");
    const char *program = harness_format("%s/bin/vkmemctl", prefix);
    assert_status(process_run(program, "run", "--max", "1", ACTOR, "allocate a 1M"), 124);

    unlink(harness_format("%s/bin/vkmemd", prefix));
    struct process *command = process_run(program, "run", "true");
    assert_status(command, 125);
    assert_contains(process_errors(command), "a prefix/bin/vkmemd: No such file");

    unlink(harness_format("%s/share/vulkan/implicit_layer.d/VkLayer_vkmem.json", prefix));
    command = process_run(program, "run", "true");
    assert_status(command, 125);
    assert_contains(process_errors(command), "VkLayer_vkmem.json: No such file");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(input_output_and_arguments_pass_through),
        RUN_TEST(the_command_inherits_just_our_descriptors_and_signal_settings),
        RUN_TEST(the_default_data_folders_stay),
        RUN_TEST(it_exits_as_the_command_did),
        RUN_TEST(a_command_that_cannot_run_gives_126_or_127_and_no_report),
        RUN_TEST(wrong_usage_gives_125),
        RUN_TEST(signals_reach_the_command),
        RUN_TEST(ctrl_c_on_a_terminal_spares_the_private_daemon),
        RUN_TEST(an_unwritable_report_is_refused_before_the_command_runs),
        RUN_TEST(a_lost_daemon_gives_125_unless_the_command_failed),
        RUN_TEST(a_lost_private_daemon_gives_125),
        RUN_TEST(the_private_daemon_ends_with_run_however_that_ends),
        RUN_TEST(a_relative_socket_survives_a_change_of_folder),
        RUN_TEST(a_broken_installation_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
