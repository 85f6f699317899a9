#include "client/ctl/tui/screen.h"

#include "client/ctl/output/display.h"
#include "client/ctl/output/format.h"
#include "client/ctl/tui/gauges.h"
#include "client/ctl/tui/pages.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/remarks.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

enum {
    TABLE_ROWS_LEAST = 6, /* the graph gives way before the table gets fewer */
    GRAPH_ROWS_LEAST = 3,
    GRAPH_ROWS_MOST = 13,
    FAULT_ROWS_MOST = 4,
    HINT_GAP = 2,
};

struct hint {
    const char *key;
    const char *action;
};

/* The most needed first, since a narrow window cuts them off. */
static const struct hint list_hints[] = {
    {"?", "Help"},  {"q", "Quit"},  {"Enter", "Open"}, {"/", "Filter"}, {"<>", "Sort"},
    {"g", "Group"}, {"p", "Pause"}, {"[]", "History"}, {"-+", "Zoom"},  {NULL, NULL},
};
static const struct hint page_hints[] = {{"Esc", "Back"}, {"jk", "Scroll"}, {NULL, NULL}};
static const struct hint typing_hints[] = {{"Enter", "Done"}, {"Esc", "Clear"}, {NULL, NULL}};

static int min_int(int a, int b)
{
    return a < b ? a : b;
}

static int draw_scope(int x, const struct listing_query *query)
{
    if (query->gpu.given)
        x = terminal_putf(0, x, STYLE_NOTICE, "  GPU %" PRIu64, query->gpu.number);
    if (query->user.given)
        x = terminal_putf(0, x, STYLE_NOTICE, "  user %s",
                          format_user((uint32_t)query->user.number).text);
    if (query->pid.given)
        x = terminal_putf(0, x, STYLE_NOTICE, "  pid %" PRIu64, query->pid.number);
    if (query->within.by == WIRE__GROUPING__GROUPING_USER)
        x = terminal_putf(0, x, STYLE_NOTICE, "  user %s", format_user(query->within.uid).text);
    if (query->within.by == WIRE__GROUPING__GROUPING_UNIT)
        x = terminal_putf(0, x, STYLE_NOTICE, "  %s",
                          *query->within.unit ? query->within.unit : "in no unit");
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

static void draw_key_bar(int y, const struct state *state)
{
    const struct hint *hint = state->typing              ? typing_hints
                              : state->page == PAGE_LIST ? list_hints
                                                         : page_hints;
    const struct formatted more = format_text("%s%zu", terminal_glyph("↓", "v"), state->below);
    const int end = terminal_columns() - (state->below ? display_width(more.text) : 0);
    int x = 0;

    terminal_repeat(y, 0, STYLE_KEY_BAR, " ", terminal_columns());
    for (; hint->key && x + (int)(strlen(hint->key) + strlen(hint->action)) + 1 < end; hint++) {
        x = terminal_putf(y, x, STYLE_STRONG, "%s ", hint->key);
        x = terminal_putf(y, x, STYLE_KEY_BAR, "%s", hint->action) + HINT_GAP;
    }
    if (state->typing)
        terminal_putf(y, x, STYLE_KEY_BAR, "Filter: %s_", state->query.filter);
    else if (state->below)
        terminal_put(y, end, STYLE_KEY_BAR, more.text);
}

static enum style cell_style(const struct state *state, const struct row *row, enum column_id id)
{
    if (state->offline)
        return STYLE_FAINT;
    if (id == COLUMN_FAILURES && row->figures[id] > 0)
        return STYLE_ALARM;
    if ((id == COLUMN_RSS || id == COLUMN_NAME) && row->growing)
        return STYLE_NOTICE;
    if (columns[id].kind != COLUMN_IS_TEXT && row->figures[id] <= 0)
        return STYLE_FAINT;
    return id == state->query.sort ? STYLE_STRONG : STYLE_PLAIN;
}

static void draw_cell(int y, int x, int width, bool right, enum style style, const char *text)
{
    const struct fitted cell = display_fit(text, width);
    terminal_put(y, right ? x + width - cell.width : x, style, cell.text);
}

static void scroll_to_selection(struct state *state, size_t visible)
{
    const size_t count = state->listing.count;
    const size_t hidden = count > visible ? count - visible : 0;

    if (state->selected >= state->first_row + visible)
        state->first_row = state->selected + 1 - visible;
    state->first_row = (size_t)min_u64(min_u64(state->first_row, state->selected), hidden);
    state->below = hidden - state->first_row;
}

/* Spare room goes to the names, so that the figures stay at the right edge. */
static struct table_layout spread(const struct table *table, const struct column_set *set,
                                  int width)
{
    struct table_layout layout = table_measure(table, width);
    size_t names = 0;

    for (size_t i = 0; i < set->count; i++)
        if (set->ids[i] == COLUMN_NAME)
            names = i;
    if (layout.total < width)
        layout.widths[names] += min_int(width - layout.total, 40);
    return layout;
}

static void draw_table(int y, int rows, struct state *state)
{
    const struct listing *listing = &state->listing;
    const struct listing_query *query = &state->query;
    const int width = terminal_columns();
    const struct column_set set = column_choose(listing->by, query->sort, width, true);
    const bool descends = column_descends(query->sort) != query->reverse;

    state->page_rows = rows > 1 ? rows - 1 : 1;
    scroll_to_selection(state, (size_t)state->page_rows);
    const size_t shown = rows > 1 ? listing->count - state->below - state->first_row : 0;
    const struct row *first = shown ? &listing->rows[state->first_row] : NULL;
    struct table table = column_tabulate(&set, first, shown);
    /* The last column is kept free for the arrow. */
    const struct table_layout layout = spread(&table, &set, width - 1);

    terminal_repeat(y, 0, STYLE_HEADER, " ", width);
    if (shown)
        terminal_repeat(y + 1 + (int)(state->selected - state->first_row), 0, STYLE_SELECTED, " ",
                        width);
    for (int i = 0, x = 0; (size_t)i < set.count; x += layout.widths[i++] + layout.gap) {
        const struct table_column *column = &set.layout[i];
        const bool sorted = set.ids[i] == query->sort;
        draw_cell(y, x, layout.widths[i], column->right, sorted ? STYLE_SORTED : STYLE_HEADER,
                  column->title);
        if (sorted)
            terminal_put(y, x + (column->right ? layout.widths[i] : (int)strlen(column->title)),
                         STYLE_SORTED,
                         descends ? terminal_glyph("▼", "v") : terminal_glyph("▲", "^"));
        for (size_t row = 0; row < shown && !table.failed; row++)
            draw_cell(y + 1 + (int)row, x, layout.widths[i], column->right,
                      state->first_row + row == state->selected
                          ? STYLE_SELECTED
                          : cell_style(state, &first[row], set.ids[i]),
                      table.cells[row * set.count + (size_t)i]);
    }
    table_clear(&table);

    if (!listing->count && !state->offline)
        terminal_put_wrapped(y + 1, 0, rows - 1, STYLE_PLAIN,
                             *state->fault ? state->fault : remarks_on_emptiness(listing));
}

/* Takes at most `rows` rows above `bottom`, and returns how many. */
static int draw_remarks(int bottom, int rows, const struct listing *listing)
{
    const struct remarks remarks = remarks_about(listing);
    const int count = min_int((int)remarks.count, rows);

    for (int i = 0; i < count; i++)
        terminal_put(bottom - count + i, 0, remarks.items[i].warning ? STYLE_ALARM : STYLE_FAINT,
                     remarks.items[i].text);
    return count;
}

static void draw_list(int y, int bottom, struct state *state)
{
    const int rows = bottom - y;

    y += gauges_draw_heaps(y, rows / 3, &state->listing.snapshot);
    const int graph_rows = min_int(min_int(terminal_rows() * 3 / 10, GRAPH_ROWS_MOST),
                                   bottom - y - TABLE_ROWS_LEAST - 2);
    if (graph_rows >= GRAPH_ROWS_LEAST) {
        gauges_draw_graph(y, graph_rows, &state->timeline, state->query.at);
        y += graph_rows;
    }
    /* Remarks have a quarter of the room, or all that the titles and the rows leave. */
    const int quarter = (bottom - y) / 4;
    const int spare = state->listing.count ? bottom - y - 1 - (int)state->listing.count : 0;
    bottom -= draw_remarks(bottom, spare > quarter ? spare : quarter, &state->listing);
    if (bottom > y)
        draw_table(y, bottom - y, state);
}

void screen_draw(struct state *state)
{
    const int rows = terminal_rows();
    const int bottom = rows > 3 || state->typing ? rows - 1 : rows;

    terminal_begin_frame();
    draw_title(state);
    const int fault_rows = terminal_put_wrapped(1, 0, min_int(FAULT_ROWS_MOST, bottom - 1),
                                                STYLE_ALARM, state->offline ? state->fault : "");
    const int y = 1 + fault_rows;
    state->below = 0;
    if (y < bottom && state->page == PAGE_LIST)
        draw_list(y, bottom, state);
    else if (y < bottom)
        pages_draw(y, bottom - y, state);
    if (bottom < rows)
        draw_key_bar(bottom, state);
    terminal_end_frame();
}
