/* The interactive top, in a real terminal: a tmux server of the test's own. */
#include "tests/client/ctl/scene.h"
#include "tests/support/speaker.h"

#include <regex.h>
#include <unistd.h>

#define tmux(...) process_run("tmux", "-u", "-S", harness_path("tmux"), __VA_ARGS__)
#define press(...) assert_status(tmux("send-keys", __VA_ARGS__), 0)

/* Runs top at 80x24 in a shell, which then says how it ended and whether the modes are back. */
static void open_top(const char *variables, const char *options)
{
    harness_require("tmux");
    setenv("LC_ALL", "C.UTF-8", 1);
    unsetenv("NO_COLOR");
    if (access(harness_path("tmux"), F_OK) != 0) {
        process_start("tmux", "-u", "-D", "-f", "/dev/null", "-S", harness_path("tmux"));
        wait_until(tmux("-N", "start-server")->status == 0);
    }

    const char *script = harness_format(
        "trap : INT; ulimit -c 0; modes=$(stty -g); echo before; "
        "env TERM=screen %s sh -c 'echo $$ >\"$0\"; exec \"$@\"' '%s' '" VKMEMCTL
        "' top -d 0.05 %s; "
        "echo status $?; [ \"$modes\" = \"$(stty -g)\" ] && echo modes restored; exec cat",
        variables, harness_path("pid"), options);
    assert_status(tmux("new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script), 0);
}

static bool matches(const char *text, const char *pattern)
{
    regex_t regex;

    assert_int_equal(regcomp(&regex, pattern, REG_EXTENDED | REG_NOSUB), 0);
    const bool found = regexec(&regex, text, 0, NULL, 0) == 0;
    regfree(&regex);
    return found;
}

static const char *await_screen(const char *pattern, bool present)
{
    for (struct patience patience = patience_begin(HARNESS_PATIENCE_MS);;) {
        const char *screen = process_output(tmux("capture-pane", "-p"));
        if (matches(screen, pattern) == present)
            return screen;
        if (!patience_pause(&patience))
            harness_fail("/%s/ is %s:\n%s", pattern, present ? "not in" : "still in", screen);
    }
}

#define see(pattern) await_screen(pattern, true)
#define see_no(pattern) await_screen(pattern, false)

static void resize(const char *columns, const char *rows)
{
    assert_status(tmux("resize-window", "-x", columns, "-y", rows), 0);
}

static int tear_down(void **state)
{
    /* So that the programs in its panes, which are in sessions of their own, get a hang-up. */
    if (access(harness_path("tmux"), F_OK) == 0)
        tmux("kill-server");
    return harness_teardown(state);
}

static void everything_fits_at_80_by_24(void **state)
{
    start_scene();
    open_top("", "");
    see("7.0 MiB used, 2 processes.*heap 0 device \\[\\| +\\] +7.0M/8.0G.*█\n.*"
        "PID +USER +NAME +PSS▼ +RSS +PRIV +SHARED +INTERN +PEAK +ALLOC/S +FAIL\n"
        "[^\n]*game +4.0M +7.0M +1.0M +6.0M .*viewer .*count 6.0 MiB twice.*Quit");
    actor_do(viewer, "fail 64G");
    see("X.*viewer[^\n]* 1\n");
}

static void keys_sort_filter_and_group(void **state)
{
    start_scene();
    open_top("", "");
    see("game.*viewer");
    press("r");
    see("PSS▲.*viewer.*game");
    press(">");
    see("RSS▼.*game.*viewer");

    press("/", "V", "i", "e", "w", "q", "BSpace", "Enter");
    assert_lacks(see("1 of 2 processes  /View .*viewer.*Quit"), "game");
    press("Escape");
    see("game.*viewer");

    press("g");
    see("USER +PROCS[^\n]*\n[^\n]* 2 +7.0M +7.0M ");
    press("g");
    see("UNIT +PROCS");
    press("g", "?");
    see("KEY +ACTION.*reverse the order");
    press("End");
    see("unknown, which is not zero");
}

static void enter_lists_a_groups_members_and_no_namesake(void **state)
{
    if (geteuid() != 0)
        harness_unavailable("root, to act as a second user");
    driver_use("test");
    daemon_start();
    actor_do(actor_start_as("game"), "allocate pool 2M");

    struct speaker stranger;
    assert_int_equal(seteuid(54321), 0);
    const int error = speaker_connect(&stranger);
    assert_int_equal(seteuid(0), 0);
    assert_int_equal(error, 0);
    speaker_greet(&stranger, "uproot");
    speaker_flush(&stranger);
    expect("top", "any(.processes[]; .name == \"uproot\" and .uid == 54321)");

    open_top("", "--by user");
    see("PROCS.*root.*54321");
    press("Enter");
    assert_lacks(see("1 of 2 processes  user root.*game.*Quit"), "54321");
    press("Escape");
    see("PROCS.*root.*54321");
    speaker_close(&stranger);
}

static void gpus_keep_their_names_when_rows_are_short(void **state)
{
    setenv("TEST_ICD_GPUS", "2", 1);
    start_scene();
    actor_do(viewer, "device gpu=1");
    open_top("", "");
    see("GPU 0 heap 0 [^\n]*Test GPU\\].*GPU 1 heap 0 [^\n]*Test GPU\\]");
}

static void enter_opens_the_selected_process_wherever_it_has_moved(void **state)
{
    start_scene();
    actor_do(game, "name frame 影の地図");
    open_top("", "");
    see("game.*viewer");
    press("j", "k", "?");
    see("KEY");
    press("q");
    actor_do(viewer, "allocate more 32M");
    see("viewer.*game");

    press("Enter");
    see(harness_format("game: pid %d.*VkDeviceMemory +7.0M +2 +program.*6.0M +影の地図 +%d viewer",
                       game->pid, viewer->pid));
    actor_finish(game);
    see("has ended");
}

static void steady_growth_is_flagged(void **state)
{
    start_scene();
    open_top("", "");
    see("game");
    struct process *leaker = actor_start_as("leaker");
    for (int i = 0; i < 1000; i++)
        process_write(leaker, "allocate leak 64K\nsleep 30\n");
    assert_false(matches(see("leaker[^\n]*\\^.*Growing steadily"), "game[^\n]*\\^"));
    process_kill(leaker, SIGKILL);
    see_no("Growing");
}

static void a_pause_holds_the_picture_and_history_brings_it_back(void **state)
{
    start_scene();
    open_top("", "");
    see("7.0 MiB used");
    const time_t then = time(NULL) + 1;
    wait_until(time(NULL) > then);
    see("██\n");
    press("p");
    see("PAUSED");
    actor_finish(game);
    expect("top", ".used == 6 * MiB");
    press("r");
    see("7.0 MiB used.*PSS▲");

    press("Left");
    see("7.0 MiB used[^\n]*HISTORY.*game");
    press("-N", "30", "{");
    assert_lacks(see("Nothing was recorded at this time.*Quit"), "game");
    press("Escape");
    assert_lacks(see("6.0 MiB used, 1 process"), "HISTORY");

    open_top("", "");
    see("6.0 MiB used.*███\n");
}

static void it_says_when_the_daemon_is_gone_and_reconnects(void **state)
{
    driver_use("test");
    daemon_start();
    open_top("", "");
    see("No process has a Vulkan device");
    daemon_kill();
    see("NO DAEMON.*no daemon answers at");
    daemon_start();
    actor_do(actor_start_as("game"), "allocate pool 1M");
    assert_lacks(see("game +1.0M"), "NO DAEMON");
}

static void it_follows_the_window_down_to_nothing_and_back(void **state)
{
    start_scene();
    open_top("COLUMNS=80 LINES=24", "");
    see("viewer");
    resize("140", "40");
    see("UNIT.*SOURCE");
    resize("30", "6");
    see("PID +NAME +PSS▼\n[^\n]*game +4.0M\n");
    resize("1", "1");
    press("j", "Enter", "NPage", "q", "End");
    resize("80", "24");
    see("ALLOC/S.*viewer.*Quit");
}

static void it_does_without_colour_unicode_or_a_cursor(void **state)
{
    static const char colour[] = "\x1b\\[([0-9]+;)*[34][0-7]m";

    start_scene();
    actor_do(game, "name frame 影の地図");
    open_top("", "");
    see("viewer");
    assert_true(matches(process_output(tmux("capture-pane", "-pe")), colour));

    open_top("NO_COLOR=1 LC_ALL=C", "");
    assert_true(matches(see("#\n.*PSSv.*viewer"), "^[\n -~]*$"));
    assert_false(matches(process_output(tmux("capture-pane", "-pe")), colour));
    press("Enter");
    see("6.0M +\\?\\?\\?\\? ");

    open_top("TERM=dumb", "");
    see("GPU memory used.*viewer.*status 0");
}

static void the_terminal_is_restored_however_it_ends(void **state)
{
    static const int signals[] = {0, SIGINT, SIGTERM, SIGHUP, SIGABRT};

    daemon_start();
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        open_top("", "");
        see("Quit");
        if (signals[i])
            kill((pid_t)strtol(harness_read(harness_path("pid")), NULL, 10), signals[i]);
        else
            press("q");
        see(harness_format("^before\n.*status %d\nmodes restored",
                           signals[i] ? 128 + signals[i] : 0));
        assert_string_equal(
            process_output(tmux("display", "-p", "#{alternate_on}#{keypad_flag}#{cursor_flag}")),
            "001\n");
    }
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, harness_setup, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(everything_fits_at_80_by_24),
        TEST(keys_sort_filter_and_group),
        TEST(enter_lists_a_groups_members_and_no_namesake),
        TEST(gpus_keep_their_names_when_rows_are_short),
        TEST(enter_opens_the_selected_process_wherever_it_has_moved),
        TEST(steady_growth_is_flagged),
        TEST(a_pause_holds_the_picture_and_history_brings_it_back),
        TEST(it_says_when_the_daemon_is_gone_and_reconnects),
        TEST(it_follows_the_window_down_to_nothing_and_back),
        TEST(it_does_without_colour_unicode_or_a_cursor),
        TEST(the_terminal_is_restored_however_it_ends),
    };

    unsetenv("TMUX");
    unsetenv("TMUX_PANE");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
