#include "tests/client/ctl/tui/window.h"

#include <regex.h>
#include <unistd.h>

void open_top(const char *variables, const char *options)
{
    harness_require("tmux");
    setenv("LC_ALL", "C.UTF-8", 1);
    unsetenv("NO_COLOR");
    unsetenv("XDG_CONFIG_HOME");
    unsetenv("TMUX");
    unsetenv("TMUX_PANE");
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

bool matches(const char *text, const char *pattern)
{
    regex_t regex;

    assert_int_equal(regcomp(&regex, pattern, REG_EXTENDED | REG_NOSUB), 0);
    const bool found = regexec(&regex, text, 0, NULL, 0) == 0;
    regfree(&regex);
    return found;
}

const char *await_screen(const char *pattern, bool present)
{
    for (struct patience patience = patience_begin(HARNESS_PATIENCE_MS);;) {
        const char *screen = process_output(tmux("capture-pane", "-p"));
        if (matches(screen, pattern) == present)
            return screen;
        if (!patience_pause(&patience))
            harness_fail("/%s/ is %s:\n%s", pattern, present ? "not in" : "still in", screen);
    }
}

void resize(const char *columns, const char *rows)
{
    assert_status(tmux("resize-window", "-x", columns, "-y", rows), 0);
}

int window_teardown(void **state)
{
    /* So that the programs in its panes, which are in sessions of their own, get a hang-up. */
    if (access(harness_path("tmux"), F_OK) == 0)
        tmux("kill-server");
    return harness_teardown(state);
}

const char *click_codes(const char *text)
{
    const char *screen;
    wait_until(strstr(screen = process_output(tmux("capture-pane", "-p")), text));
    const char *found = strstr(screen, text);
    int x = 1, y = 1;

    for (; screen < found; screen++) {
        y += *screen == '\n';
        x = *screen == '\n' ? 1 : x + ((*screen & 0xc0) != 0x80);
    }
    return harness_format("\x1b[<0;%d;%dM\x1b[<0;%d;%dm", x, y, x, y);
}

void click_on(const char *text)
{
    press("-l", click_codes(text));
}
