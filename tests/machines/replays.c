/*
 * Replays each capture in this folder through the real scanner, daemon and vkmemctl. Its comments
 * hold the right values, as steps that are taken in order:
 *
 *     # right FILTER           `top --json` comes to satisfy that jq filter
 *     # shows TEXT             `top --once` has that text; with "hides", it does not
 *     # layer PID NAME=VALUE   from here on that process is an actor, with those variables
 *     # do COMMAND             the actor carries that out
 *
 * In a filter, program(PID) is a captured process, and has_mib({rss: 4}) checks figures in MiB.
 */
#include "tests/client/ctl/tui/window.h"

#include "common/text.h"

#include <glob.h>

#define PRELUDE                                                                                    \
    "def program($pid): [.processes[] | select(.name == \"process-\\($pid)\")][0];"                \
    "def has_mib($sizes): . as $it | all($sizes | to_entries[]; $it[.key] == .value * MiB);"

static struct replay {
    const char *path;
    struct process *scanner; /* NULL: it is started at the next check */
    struct process *actor;
    unsigned checks;
} replay;

static void replay_start_scanner(void)
{
    if (!replay.scanner) {
        replay.scanner = process_start(SCANNER, "--replay", replay.path, "--interval", "100ms");
        expect("top", ".scanned");
    }
}

/* What must hold on every machine. */
static void replay_check_sums(void)
{
    expect_now("top", "([.processes[].pss] | add // 0) == .used and "
                      "([.gpus[].used] | add // 0) == .used");
    expect_now("top", "all(.gpus[] | select(.kernel_size);"
                      "  (if .unified then .used else .device_local end) + (.unaccounted // 0)"
                      "  <= .kernel_size)");
    expect_now("top", "all(.processes[], .gpus[] | select(.spilled); .spilled <= (.host // 0))");

    open_top("", "");
    const char *screen = see("GPU 0.*Help");
    if (matches(screen, "(10[1-9]|1[1-9][0-9]|[2-9][0-9][0-9]|[0-9]{4})%| over"))
        harness_fail("a bar passes 100%%:\n%s", screen);
    assert_status(tmux("kill-session"), 0);
}

static void replay_add_layer(const char *arguments)
{
    char *rest = harness_format("%s", arguments);
    const char *pid = strsep(&rest, " ");

    replay_check_sums();
    assert_int_equal(process_kill(replay.scanner, SIGTERM), 0);
    replay.scanner = NULL;
    expect("top", ".scanned == false");

    while (rest)
        putenv(strsep(&rest, " "));
    replay.actor = actor_start_as(harness_format("process-%s", pid));
    const char *script = harness_format("s/^process %s$/&\\n    live/;"
                                        "s/^( *process|client) %s\\b/\\1 %d/",
                                        pid, pid, replay.actor->pid);
    struct process *sed = process_run("sed", "-E", script, replay.path);
    assert_status(sed, 0);
    replay.path = harness_path("with-layer.capture");
    harness_write(replay.path, process_output(sed));
}

static void replay_take_step(const char *line)
{
    if (text_take(&line, "# right ")) {
        replay_start_scanner();
        expect("top", PRELUDE "%s", line);
        replay.checks++;
    } else if (text_take(&line, "# shows ")) {
        assert_contains(process_output(vkmemctl("top", "--once")), line);
    } else if (text_take(&line, "# hides ")) {
        assert_lacks(process_output(vkmemctl("top", "--once")), line);
    } else if (text_take(&line, "# layer ")) {
        replay_add_layer(line);
    } else if (text_take(&line, "# do ")) {
        actor_do(replay.actor, "%s", line);
    }
}

static void machine_gives_its_right_values(void **state)
{
    replay = (struct replay){.path = *state};
    driver_use("test");
    daemon_start();
    for (char *rest = harness_format("%s", harness_read(replay.path)); rest;)
        replay_take_step(strsep(&rest, "\n"));
    assert_true(replay.checks > 0);
    replay_check_sums();

    struct process *doctor = vkmemctl("doctor", "--json");
    assert_status(doctor, 0);
    assert_json(process_output(doctor), "any(.devices[]; .sources != [])");
}

int main(void)
{
    static glob_t found;

    if (glob(MACHINE("*"), 0, NULL, &found) != 0)
        return EXIT_FAILURE;

    struct CMUnitTest tests[found.gl_pathc];
    for (size_t i = 0; i < found.gl_pathc; i++)
        tests[i] = (struct CMUnitTest){basename(found.gl_pathv[i]), machine_gives_its_right_values,
                                       harness_setup, window_teardown, found.gl_pathv[i]};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
