#include "client/ctl/tui/screen.h"

#include "client/ctl/output/display.h"
#include "client/ctl/tui/parts.h"
#include "client/ctl/tui/prompt.h"
#include "client/ctl/tui/terminal.h"
#include "common/text.h"

#include <inttypes.h>
#include <string.h>

enum {
    FAULT_ROWS_MOST = 4,
    HINT_GAP = 2,
};

struct hint {
    const char *label;
    const char *action;
    int key; /* that a click on it stands for */
};

/* The most needed first, since a narrow window cuts them off. */
static const struct hint list_hints[] = {
    {"?", "Help", '?'},    {"q", "Quit", 'q'},     {"Enter", "Open", '\r'},
    {"/", "Filter", '/'},  {"<>", "Sort", '>'},    {"x", "Signal", 'x'},
    {"g", "Group", 'g'},   {"[]", "History", '['}, {"Tab", "GPU", '\t'},
    {"c", "Command", 'c'}, {"C", "Columns", 'C'},  {"t", "Graph", 't'},
    {"p", "Pause", 'p'},   {"-+", "Zoom", '-'},    {0},
};
static const struct hint page_hints[] = {
    {"Esc", "Back", TERMINAL_ESCAPE}, {"jk", "Scroll", 'j'}, {0}};
static const struct hint column_hints[] = {
    {"Esc", "Back", TERMINAL_ESCAPE}, {"Space", "Show or hide", ' '}, {"a", "Automatic", 'a'}, {0}};
static const struct hint filter_hints[] = {
    {"Enter", "Done", '\r'}, {"Esc", "Clear", TERMINAL_ESCAPE}, {0}};
static const struct hint signal_hints[] = {
    {"y", "Yes", 'y'}, {"n", "No", 'n'}, {"Tab", "Another", '\t'}, {0}};

/* A GPU that was selected by a key has no text. */
static struct formatted text_of(const struct value *item)
{
    struct formatted text = format_text("%" PRIu64, item->number);

    if (item->text)
        text_clean(text.text, sizeof(text.text), item->text);
    return text;
}

static int draw_list_scope(int x, const char *label, const struct value *list)
{
    value_for_each (item, list)
        x = terminal_putf(0, x, STYLE_NOTICE, "%s%s", item == list ? label : ",",
                          text_of(item).text);
    return x;
}

static int draw_scope(int x, const struct listing_query *query)
{
    const struct group_key *within = &query->within;

    x = draw_list_scope(x, "  GPU ", &query->gpus);
    x = draw_list_scope(x, "  user ", &query->users);
    x = draw_list_scope(x, "  process ", &query->processes);
    x = draw_list_scope(x, "  name ", &query->names);
    if (within->by == WIRE__GROUPING__GROUPING_USER)
        x = terminal_putf(0, x, STYLE_NOTICE, "  user %s", format_user(within->uid).text);
    else if (within->by != WIRE__GROUPING__GROUPING_NONE)
        x = terminal_putf(0, x, STYLE_NOTICE, "  %s%s %s", *within->text ? "" : "in no ",
                          group_by_name(within->by), within->text);
    if (*query->filter)
        x = terminal_putf(0, x, STYLE_NOTICE, "  /%s", query->filter);
    return x;
}

static void draw_title(const struct state *state)
{
    const struct listing *listing = &state->listing;
    const Wire__Snapshot *snapshot = &listing->snapshot;
    int x = terminal_put(0, 0, STYLE_STRONG, "vkmem  ");

    if (state->reply) {
        x = terminal_put(0, x, STYLE_STRONG, format_size(snapshot->used).text);
        x = terminal_putf(
            0, x, STYLE_PLAIN, " used, %s%s",
            listing->hidden ? format_text("%zu of ", snapshot->n_processes).text : "",
            format_plural(snapshot->n_processes + listing->hidden, "process", "processes").text);
        if (snapshot->scanner || snapshot->scanned == WIRE__SCANNED__SCANNED_YES)
            x = terminal_put(0, x, STYLE_FAINT, ", partly sampled");
    }
    x = draw_scope(x, &state->query);

    const struct formatted clock = format_clock(snapshot->time);
    const struct formatted mode =
        state->offline    ? format_text(" NO DAEMON, RETRYING ")
        : state->query.at ? format_text(" HISTORY %s ", format_time(state->query.at).text)
        : state->paused   ? format_text(" PAUSED %s ", clock.text)
                          : clock;
    const bool unusual = state->offline || state->query.at || state->paused;
    const int start = terminal_columns() - (int)strlen(mode.text);
    if (unusual)
        terminal_put(0, start > 0 ? start : 0, STYLE_BANNER, mode.text);
    else if (start > x)
        terminal_put(0, start, STYLE_PLAIN, mode.text);
}

static const struct hint *hints_of(const struct state *state)
{
    if (state->prompt != PROMPT_NONE)
        return state->prompt == PROMPT_FILTER ? filter_hints : signal_hints;
    if (state->page == PAGE_COLUMNS)
        return column_hints;
    return state->page == PAGE_LIST ? list_hints : page_hints;
}

static void draw_key_bar(int y, struct state *state)
{
    const struct formatted more = format_text("%s%zu", terminal_glyph("↓", "v"), state->below);
    const int end = terminal_columns() - (state->below ? display_width(more.text) : 0);
    int x = 0;

    terminal_repeat(y, 0, *state->message ? STYLE_BANNER : STYLE_KEY_BAR, " ", terminal_columns());
    if (*state->message) {
        terminal_put(y, 0, STYLE_BANNER, state->message);
        return;
    }
    if (state->prompt == PROMPT_SIGNAL)
        x = terminal_putf(y, 0, STYLE_BANNER, "Send %s to %" PRIu32 " %s? ",
                          prompt_signal_name(state), state->target.pid, state->target_name.text);
    for (const struct hint *hint = hints_of(state); hint->label; hint++) {
        const int width = (int)(strlen(hint->label) + 1 + strlen(hint->action));
        if (x + width >= end)
            break;
        state_add_click_target(state, (struct click_target){CLICK_KEY, hint->key, y, x, 1, width});
        x = terminal_putf(y, x, STYLE_STRONG, "%s ", hint->label);
        x = terminal_putf(y, x, STYLE_KEY_BAR, "%s", hint->action) + HINT_GAP;
    }
    if (state->prompt == PROMPT_FILTER)
        terminal_putf(y, x, STYLE_KEY_BAR, "Filter: %s_", state->query.filter);
    else if (state->below && x <= end + HINT_GAP)
        terminal_put(y, end, STYLE_KEY_BAR, more.text);
}

void screen_draw(struct state *state)
{
    const int rows = terminal_rows();
    const int bottom = rows > 3 || state->prompt != PROMPT_NONE ? rows - 1 : rows;

    terminal_begin_frame();
    state->below = state->click_target_count = 0;
    draw_title(state);
    const int y = 1 + terminal_put_wrapped(1, 0, terminal_clamp(bottom - 1, 0, FAULT_ROWS_MOST),
                                           STYLE_ALARM, state->offline ? state->fault : "");
    if (y < bottom && state->page == PAGE_LIST)
        rows_draw(y + overview_draw(y, bottom - y, state), bottom, state);
    else if (y < bottom)
        pages_draw(y, bottom - y, state);
    if (bottom < rows)
        draw_key_bar(bottom, state);
    terminal_end_frame();
}
