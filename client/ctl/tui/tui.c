#include "client/ctl/tui/tui.h"

#include "client/ctl/input/command.h"
#include "client/ctl/tui/keys.h"
#include "client/ctl/tui/screen.h"
#include "client/ctl/tui/settings.h"
#include "client/ctl/tui/terminal.h"
#include "common/util.h"

/* Keys wait while a request does, so a stalled daemon must not hold one for long. */
enum {
    REQUEST_TIMEOUT_MS = 1500,
    RETRY_MS = 1000
};

/* The past does not change, and a pause asks for stillness. */
static bool wants_updates(const struct state *state)
{
    return state->offline || (!state->paused && !state->query.at);
}

/* Takes every key that has piled up, so that holding one down causes one update, not many. */
static void read_keys(struct state *state, int timeout_ms)
{
    for (int key; !state->quit && (key = terminal_read(timeout_ms)) != TERMINAL_TIMEOUT;) {
        if (key == TERMINAL_GONE)
            state->quit = true;
        else
            keys_handle(state, key);
        timeout_ms = 0;
        /* The next key may act on rows that have yet to be fetched, or drawn. */
        if (key == TERMINAL_CLICK ||
            (state->stale && !state->offline && state->listing.by != state->query.by))
            break;
    }
}

static void run(struct state *state)
{
    json_t *settings = settings_describe(state);
    uint64_t due = 0;

    while (!state->quit) {
        uint64_t now = clock_ns(CLOCK_MONOTONIC);
        state->width = terminal_columns();
        if ((state->stale && !state->offline) || (wants_updates(state) && now >= due)) {
            state_update(state);
            due = state->offline ? clock_ns(CLOCK_MONOTONIC) + RETRY_MS * NS_PER_MS
                                 : now + state->delay;
        }
        terminal_use_mouse(!state->mouse_off);
        screen_draw(state);

        now = clock_ns(CLOCK_MONOTONIC);
        const uint64_t wait = excess_u64(due, now);
        read_keys(state, wants_updates(state) ? (int)((wait + NS_PER_MS - 1) / NS_PER_MS) : -1);
        settings_save(state, &settings);
    }
    json_decref(settings);
}

static void apply_options(struct state *state, const struct tui_options *options)
{
    const struct listing_query stored = state->query;
    struct listing_query *query = &state->query;

    *query = options->query;
    if (!options->by_given && group_has_column(stored.by, query->sort) && !options->columns.shown &&
        !options->columns.commands)
        query->by = stored.by;
    if (!options->order_given && group_has_column(query->by, stored.sort)) {
        query->sort = stored.sort;
        query->reverse = stored.reverse;
    }
    if (options->columns.shown)
        state->columns = options->columns;
    state->columns.commands |= options->columns.commands;
    state->usual_gpus = query->gpus;
}

int tui_run(struct connection *connection, const struct tui_options *options)
{
    struct state state = {
        .connection = connection,
        .delay = options->delay,
        .query.sort = COLUMN_PSS,
        .target.fd = -1,
        .stale = true,
    };

    settings_load(&state);
    apply_options(&state, options);
    /* With no daemon from the start, a message that stays on the screen serves better. */
    if (connection_open(connection) < 0)
        return command_fail("%s", connection_error(connection));
    connection_set_timeout(connection, REQUEST_TIMEOUT_MS);
    if (!terminal_open())
        return command_fail("cannot use this terminal. Check TERM, or add --once");

    run(&state);
    terminal_close();
    state_clear(&state);
    return EXIT_SUCCESS;
}
