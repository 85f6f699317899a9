/* The interactive top: what it shows, and how it treats the terminal. */
#include "tests/client/ctl/scene.h"
#include "tests/client/ctl/tui/window.h"
#include "tests/support/fake_layer.h"

#include <unistd.h>

static void everything_fits_at_80_by_24(void **state)
{
    start_scene();
    open_top("", "");
    see("7.0 MiB used, 2 processes.*VRAM +\\[\\| +\\] +7.0M/9.0G.*9.0G┤.*▁\n.*"
        "PID +USER +NAME +PSS▼ +RSS +VRAM +HOST [A-Z/ ]*SHARED [A-Z/ ]*PEAK [A-Z/ ]*FAIL\n"
        "[^\n]*game +4.0M +7.0M +7.0M +0 .*viewer .*Quit.*Signal");
    see_no("twice");
    actor_do(viewer, "fail 64G");
    see("X.*viewer[^\n]* 1\n.*\nX [0-9:]+ viewer [^\n]*could not allocate 64.0 GiB");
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
    press("g");
    see("NAME +PROCS[^\n]*\ngame +1 +4.0M +7.0M .*viewer +1 +3.0M ");
    press("g", "?");
    see("COLUMN +MEANING.*PSS .*PEAK .*unknown, which is not zero.*under the graph");
    press("NPage");
    see("reverse the order");
}

static void enter_lists_a_groups_members_and_no_namesake(void **state)
{
    if (geteuid() != 0)
        harness_unavailable("root, to act as a second user");
    driver_use("test");
    daemon_start();
    actor_do(actor_start_as("game"), "allocate pool 2M");

    struct fake_layer stranger;
    assert_int_equal(seteuid(54321), 0);
    const int error = fake_layer_connect(&stranger);
    assert_int_equal(seteuid(0), 0);
    assert_int_equal(error, 0);
    fake_layer_greet(&stranger, "uproot");
    fake_layer_flush(&stranger);
    expect("top", "any(.processes[]; .name == \"uproot\" and .uid == 54321)");

    open_top("", "--by user");
    see("PROCS.*root.*54321");
    press("Enter");
    assert_lacks(see("1 of 2 processes  user root.*game.*Quit"), "54321");
    press("Escape");
    see("PROCS.*root.*54321");
    fake_layer_close(&stranger);
}

static void enter_opens_the_selected_process_wherever_it_has_moved(void **state)
{
    start_scene();
    actor_do(game, "name frame 影の地図");
    open_top("", "");
    see("game.*viewer");
    press("j", "k", "?");
    see("MEANING");
    press("q");
    actor_do(viewer, "allocate more 32M");
    see("viewer.*game");

    actor_do(game, "buffer Meshes 512K pool 0 vertex named");
    resize("80", "60");
    press("Enter");
    see(harness_format("game: pid %d.*Command: .*7.0 MiB in VRAM.*geometry.*Meshes.*VkDeviceMemory "
                       "+7.0M +2 +program.*6.0M +影の地図 +%d viewer",
                       game->pid, viewer->pid));
    actor_finish(game);
    see("has ended");
}

/* The leak outlasts any wait, and rows keep their places, so that one frame tells everything. */
static void steady_growth_is_flagged(void **state)
{
    start_scene();
    struct process *leaker = actor_start_as("leaker");
    open_top("", "--sort name");
    see("game.*leaker.*viewer");
    for (int ms = 0; ms < 3 * HARNESS_PATIENCE_MS; ms += 40)
        process_write(leaker, "allocate a 64K\nsleep 40\n");
    see("game[^^\n]*\n[^\n]*leaker[^\n]*\\^[^\n]*\n[^\n]*viewer[^^\n]*\n.*grew steadily");
    process_kill(leaker, SIGKILL);
    see_no("grew");
}

static void a_pause_holds_the_picture_and_history_brings_it_back(void **state)
{
    start_scene();
    open_top("", "");
    see("7.0 MiB used");
    const time_t then = time(NULL) + 1;
    wait_until(time(NULL) > then);
    press("z");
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
    see("6.0 MiB used.*▁▁▁\n");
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
    resize("200", "40");
    see("COMMAND.*SOURCE");
    resize("30", "6");
    see("PID [A-Z ]*NAME +PSS▼[ RS]*\n[^\n]*game +4.0M[ 7.0M]*\n");
    resize("1", "1");
    press("j", "Enter", "NPage", "q", "End");
    resize("80", "24");
    see("FAIL\n.*viewer.*Quit");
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
    assert_true(matches(see("_\n.*PSSv.*viewer"), "^[\n -~]*$"));
    assert_false(matches(process_output(tmux("capture-pane", "-pe")), colour));
    press("Enter", "End");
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
        assert_string_equal(process_output(tmux("display", "-p", "#{mouse_any_flag}")), "1\n");
        if (signals[i])
            kill((pid_t)strtol(harness_read(harness_path("pid")), NULL, 10), signals[i]);
        else
            press("q");
        see(harness_format("^before\n.*status %d\nmodes restored",
                           signals[i] ? 128 + signals[i] : 0));
        assert_string_equal(
            process_output(tmux("display", "-p",
                                "#{alternate_on}#{keypad_flag}#{cursor_flag}#{mouse_any_flag}")),
            "0010\n");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WINDOW_TEST(everything_fits_at_80_by_24),
        WINDOW_TEST(keys_sort_filter_and_group),
        WINDOW_TEST(enter_lists_a_groups_members_and_no_namesake),
        WINDOW_TEST(enter_opens_the_selected_process_wherever_it_has_moved),
        WINDOW_TEST(steady_growth_is_flagged),
        WINDOW_TEST(a_pause_holds_the_picture_and_history_brings_it_back),
        WINDOW_TEST(it_says_when_the_daemon_is_gone_and_reconnects),
        WINDOW_TEST(it_follows_the_window_down_to_nothing_and_back),
        WINDOW_TEST(it_does_without_colour_unicode_or_a_cursor),
        WINDOW_TEST(the_terminal_is_restored_however_it_ends),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
