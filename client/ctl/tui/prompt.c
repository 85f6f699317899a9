#include "client/ctl/tui/prompt.h"

#include "client/ctl/output/display.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/process_page.h"
#include "common/naming.h"
#include "common/text.h"
#include "common/util.h"

#include <curses.h>
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <wchar.h>
#include <wctype.h>

enum {
    DELETE = 0x7f,
    TARGET_NAME_WIDTH = 24
};

static const struct {
    int number;
    const char *name;
} signals[] = {
    {SIGTERM, "SIGTERM"}, {SIGKILL, "SIGKILL"}, {SIGINT, "SIGINT"},   {SIGHUP, "SIGHUP"},
    {SIGSTOP, "SIGSTOP"}, {SIGCONT, "SIGCONT"}, {SIGUSR1, "SIGUSR1"}, {SIGUSR2, "SIGUSR2"},
};

static bool is_enter(int key)
{
    return key == '\r' || key == '\n' || key == TERMINAL_KEY(KEY_ENTER);
}

static bool edit_filter(struct state *state, int key)
{
    char *filter = state->query.filter;
    size_t length = strlen(filter);

    if (is_enter(key) || key == TERMINAL_ESCAPE)
        state->prompt = PROMPT_NONE;
    if (key == TERMINAL_ESCAPE || key == TERMINAL_CONTROL('u')) {
        length = 0;
    } else if (key == TERMINAL_KEY(KEY_BACKSPACE) || key == DELETE || key == '\b') {
        while (length && (filter[--length] & 0xc0) == 0x80)
            continue;
    } else if (key > 0 && iswprint((wint_t)key)) {
        char bytes[MB_LEN_MAX];
        const size_t size = wcrtomb(bytes, (wchar_t)key, &(mbstate_t){0});
        if (size < sizeof(state->query.filter) - length) {
            memcpy(filter + length, bytes, size);
            length += size;
        }
    } else if (!is_enter(key)) {
        return false;
    }
    filter[length] = '\0';
    state_relist(state);
    return true;
}

static void explain(struct state *state, int error)
{
    const uint32_t pid = state->target.pid;

    if (error == -ESRCH)
        state_say(state, "No signal was sent: process %" PRIu32 " has ended.", pid);
    else if (error == -EPERM)
        state_say(state, "No signal was sent: process %" PRIu32 " is another user's.", pid);
    else if (error == -EXDEV)
        state_say(state, "No signal was sent: these pids belong to another pid namespace.");
    else
        state_say(state, "No signal was sent: %s.", strerror(-error));
}

static const Wire__Process *chosen_process(const struct state *state)
{
    if (state->page == PAGE_PROCESS && state->reply)
        return snapshot_find_process(state->reply->snapshot, state->opened_pid);
    if (state->page == PAGE_LIST && state->selected < state->listing.count)
        return state->listing.rows[state->selected].process;
    return NULL;
}

void prompt_ask_signal(struct state *state)
{
    const Wire__Process *process = chosen_process(state);
    char label[NAMING_COMMAND_SIZE];

    if (state->query.at || !state->listing.live || state->paused || state->offline) {
        state_say(state, "Signals are sent only from a view of the present.%s",
                  state->offline ? "" : " Space returns to it.");
        return;
    }
    if (!process) {
        state_say(state, "A signal goes to one process. Select one first.");
        return;
    }
    const int error = target_open(&state->target, state->connection, process);
    if (error) {
        explain(state, error);
        return;
    }

    naming_label(label, sizeof(label), process->name, process->command);
    text_clean(state->target_name.text, sizeof(state->target_name.text),
               display_fit(label, TARGET_NAME_WIDTH).text);
    state->prompt = PROMPT_SIGNAL;
    state->signal = 0;
    state->pinned = true;
    /* What was typed or pasted before the question showed is no answer to it. */
    flushinp();
}

const char *prompt_signal_name(const struct state *state)
{
    return signals[state->signal].name;
}

static bool answer_signal(struct state *state, int key)
{
    if (key == TERMINAL_KEY(KEY_RESIZE))
        return false;
    if (key == '\t' || key == TERMINAL_KEY(KEY_RIGHT) || key == TERMINAL_KEY(KEY_LEFT)) {
        state->signal += key == TERMINAL_KEY(KEY_LEFT) ? ARRAY_SIZE(signals) - 1 : 1;
        state->signal %= ARRAY_SIZE(signals);
        return true;
    }
    if (key == 'y' || key == 'Y' || is_enter(key)) {
        const int error = target_signal(&state->target, signals[state->signal].number);
        if (error)
            explain(state, error);
        else
            state_say(state, "Sent %s to %" PRIu32 " %s.", prompt_signal_name(state),
                      state->target.pid, state->target_name.text);
    }
    target_close(&state->target);
    state->prompt = PROMPT_NONE;
    return true;
}

bool prompt_handle(struct state *state, int key)
{
    if (state->prompt == PROMPT_FILTER)
        return edit_filter(state, key);
    return state->prompt == PROMPT_SIGNAL && answer_signal(state, key);
}
