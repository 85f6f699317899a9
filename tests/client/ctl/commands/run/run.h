/* What the tests of `vkmemctl run` share. */
#pragma once

#include "tests/support/harness.h"

#define run_start(...) process_start(VKMEMCTL, "run", "--report", report_path(), __VA_ARGS__)
#define run(...) vkmemctl("run", "--report", report_path(), __VA_ARGS__)
#define assert_report(...) assert_json(harness_read(report_path()), __VA_ARGS__)

#define SERVER BUILD_DIR "/tests/server"

/* The layer then folds changes as it does outside `run`, and only ancestry shows whose it is. */
#define UNMARKED "env", "-u", "VKMEM_RUN", "prlimit", "--locks=unlimited"

#define RUN_TEST(test) cmocka_unit_test_setup_teardown(test, run_setup, harness_teardown)

static inline const char *report_path(void)
{
    return harness_path("report.json");
}

/* As a report gives the place of the first `code` in one of the files in programs/. */
static inline const char *place_in(const char *file, const char *code)
{
    const char *source =
        harness_read(harness_format(SOURCE_DIR "/tests/client/ctl/commands/run/programs/%s", file));
    const char *call = strstr(source, code);
    int line = 1;

    assert_non_null(call);
    for (; source < call; source++)
        line += *source == '\n';
    return harness_format("(%s:%d)", file, line);
}

/* No daemon, and no layer unless `run` enables it. */
static inline int run_setup(void **state)
{
    const int error = harness_setup(state);
    unsetenv("XDG_DATA_DIRS");
    driver_use("test");
    return error;
}

/* Has the actor that reads the command's input do something, of which the daemon hears late. */
static inline void command_while_stopped(struct process *command, const char *lines)
{
    daemon_freeze();
    process_write(command, harness_format("%s\ndescribe\n", lines));
    process_await(command, "Test GPU");
    daemon_thaw();
}

/* It stays until its input ends. */
#define LINGERING_ACTOR ACTOR, "allocate a 600M", "describe", "-"

/* `run` finds what hides from the daemon by looking, and sleeps between two looks. */
static inline struct process *end_once_seen(struct process *command)
{
    process_await(command, "heap 0");
    const uint64_t sleeps = process_status_field(command, "voluntary_ctxt_switches");
    wait_until(process_status_field(command, "voluntary_ctxt_switches") >= sleeps + 10);
    process_close_input(command);
    return command;
}

static inline void assert_undecided(struct process *command, const char *reason)
{
    assert_status(command, 125);
    assert_contains(process_errors(command), reason);
    assert_lacks(process_errors(command), "never used Vulkan");
}

/* Copies the build tree's programs and layer into a prefix of their own, and returns that. */
static inline const char *install_copy(const char *name)
{
    const char *prefix = harness_path(name);
    assert_status(process_run("mkdir", prefix), 0);
    assert_status(
        process_run("cp", "-r", BUILD_DIR "/bin", BUILD_DIR "/lib", BUILD_DIR "/share", prefix), 0);
    return prefix;
}
