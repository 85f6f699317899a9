/* The interactive top's mouse, columns, settings and signals. */
#include "client/ctl/tui/target.h"
#include "client/lib/query.h"
#include "tests/client/ctl/scene.h"
#include "tests/client/ctl/tui/window.h"

#include <errno.h>
#include <unistd.h>

#define SETTINGS ".config/vkmem/top.json"

static void the_mouse_sorts_selects_opens_and_scrolls(void **state)
{
    start_scene();
    open_top("TERM=xterm", "");
    see("game");
    press("-l", "\x1b[99;9C"); /* no terminal's key, and not three keys either */
    click_on("RSS");
    see("RSS▼.*game.*viewer");
    click_on("RSS");
    see("RSS▲.*viewer.*game");
    press("-l", harness_format("%s%s", click_codes("game"), click_codes("game")));
    see("game: pid");
    click_on("Esc Back");
    see("RSS▲");
    press("-l", "\x1b[<64;5;5M");
    press("Enter");
    see("viewer: pid");

    press("m");
    see("The mouse is off");
    assert_string_equal(process_output(tmux("display", "-p", "#{mouse_any_flag}")), "0\n");
}

static void choices_are_remembered_but_options_are_not(void **state)
{
    start_scene();
    open_top("TERM=xterm", "--sort pid");
    see("┤.*PID▲");
    press("c", "t", "C");
    click_on("[x] RSS");
    see("\\[ \\] RSS");
    press("G");
    click_on("[ ] SOURCE");
    see("\\[ \\] RSS.*\\[x\\] SOURCE");
    press("Escape");
    see("COMMAND +PSS +(VRAM|SOURCE)[^\n]*\n[^\n]* driver\n");
    press("C-c");
    see("status 130");

    open_top("", "");
    assert_lacks(see("COMMAND +PSS▼ +(VRAM|SOURCE)[^\n]*\n[^\n]* driver\n.*Quit"), "┤");
    assert_contains(process_output(vkmemctl("top")), "NAME");
    press("C", "a", "Escape");
    see("NAME +PSS▼ +RSS");
    press("g");
    see("USER +PROCS");

    open_top("", "");
    see("USER +PROCS");
    open_top("", "--by process -o name,rss");
    see("\nNAME +RSS\ngame +7.0M\n");
}

static void a_broken_settings_file_is_left_as_it_is(void **state)
{
    start_scene();
    assert_status(process_run("mkdir", "-p", harness_path(".config/vkmem")), 0);
    harness_write(harness_path(SETTINGS), "{\"sort\": \"rss\",");
    open_top("", "");
    see("PSS▼.*Mend or remove vkmem/top.json");
    press("r");
    see("PSS▲");
    assert_string_equal(harness_read(harness_path(SETTINGS)), "{\"sort\": \"rss\",");

    harness_write(harness_path(SETTINGS), "{\"by\": \"user\", \"sort\": \"peak\", \"shown\": [1, "
                                          "\"x\"], \"graph_step\": 9999999, \"later\": 1}");
    open_top("", "");
    see("USER +PROCS +PSS▼");
    press("t");
    see_no("┤");
    assert_json(harness_read(harness_path(SETTINGS)), ".graph == false and .later == 1");

    harness_write(harness_path(SETTINGS), "\xef\xbb\xbf{\"by\": \"user\"}");
    open_top("", "");
    see("USER +PROCS");

    assert_status(process_run("sh", "-c", "rm \"$0\" && mkfifo \"$0\"", harness_path(SETTINGS)), 0);
    open_top("", "");
    see("PSS▼.*Mend or remove vkmem/top.json");
    press("r");
    see("PSS▲");
}

static void a_signal_is_sent_only_after_asking(void **state)
{
    start_scene();
    open_top("", "");
    see("game.*viewer");
    press("x");
    see(harness_format("Send SIGTERM to %d game\\?", game->pid));
    press("n");
    see("Quit");
    press("g", "x");
    see("goes to one process");
    press("Enter");
    see("PID.*game");
    press("-l", "xy");
    see("Send SIGTERM");
    actor_do(viewer, "allocate more 32M");
    see("viewer.*game.*Send SIGTERM");
    actor_do(game, "allocate proof 1M");

    press("Tab", "y");
    see("Sent SIGKILL");
    assert_status(game, 128 + SIGKILL);
    actor_do(viewer, "free more");
}

static void no_signal_is_sent_from_the_past_or_to_a_process_that_ended(void **state)
{
    start_scene();
    open_top("", "");
    see("game.*viewer");
    press("p", "x");
    see("PAUSED.*only from a view of the present");
    press("p", "Left", "x");
    see("HISTORY.*only from a view of the present");
    press("Escape");
    see_no("HISTORY");

    press("F9");
    see("Send SIGTERM to [0-9]+ game");
    actor_finish(game);
    press("y");
    see(harness_format("No signal was sent: process %d has ended", game->pid));
}

/* A row of a process that has ended is passed off as that of a later owner of its pid. */
static void a_pid_that_has_a_new_owner_is_refused(void **state)
{
    struct target target;
    Wire__Reply *reply;

    start_scene();
    struct connection *connection = connection_new(NULL);
    assert_int_equal(query_snapshot(connection, &reply), 0);
    Wire__Process row = *reply->snapshot->processes[0];
    assert_int_equal(target_open(&target, connection, &row), 0);
    target_close(&target);

    row.started -= NS_PER_S;
    assert_int_equal(target_open(&target, connection, &row), -ESRCH);
    row.started += NS_PER_S;
    row.pid = (uint32_t)process_start("sleep", "infinity")->pid;
    assert_int_equal(target_open(&target, connection, &row), -ESRCH);
    assert_int_equal(target.fd, -1);
    connection_reply_free(reply);
    connection_free(connection);
}

static void pids_of_another_namespace_get_no_signal(void **state)
{
    if (process_run("unshare", "--pid", "--fork", "--mount-proc", "true")->status != 0)
        harness_unavailable("a pid namespace");
    start_scene();
    open_top("unshare --pid --fork --kill-child --mount-proc", "");
    see("game");
    press("x");
    see("another pid namespace");
    press("q");
    see("status 0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WINDOW_TEST(the_mouse_sorts_selects_opens_and_scrolls),
        WINDOW_TEST(choices_are_remembered_but_options_are_not),
        WINDOW_TEST(a_broken_settings_file_is_left_as_it_is),
        WINDOW_TEST(a_signal_is_sent_only_after_asking),
        WINDOW_TEST(no_signal_is_sent_from_the_past_or_to_a_process_that_ended),
        WINDOW_TEST(a_pid_that_has_a_new_owner_is_refused),
        WINDOW_TEST(pids_of_another_namespace_get_no_signal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
