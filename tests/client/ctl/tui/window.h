/* The interactive top in a real terminal: a tmux server of the test's own. */
#pragma once

#include "tests/support/harness.h"

#define WINDOW_TEST(name) cmocka_unit_test_setup_teardown(name, harness_setup, window_teardown)

int window_teardown(void **state);

#define tmux(...) process_run("tmux", "-u", "-S", harness_path("tmux"), __VA_ARGS__)
#define press(...) assert_status(tmux("send-keys", __VA_ARGS__), 0)

/* Runs top at 80x24 in a shell, which then says how it ended and whether the modes are back. */
void open_top(const char *variables, const char *options);

void resize(const char *columns, const char *rows);

/* Waits for the text to show, and clicks on it. Needs TERM=xterm. */
void click_on(const char *text);

/* What the terminal would send for that click. */
const char *click_codes(const char *text);

/* By an extended regular expression, in which . also matches a newline. */
bool matches(const char *text, const char *pattern);

/* Each waits until the screen does or does not match, and returns it. */
#define see(pattern) await_screen(pattern, true)
#define see_no(pattern) await_screen(pattern, false)
const char *await_screen(const char *pattern, bool present);
