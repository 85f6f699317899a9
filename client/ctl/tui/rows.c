/* The table of processes or groups, with the notes under it. */
#include "client/ctl/output/display.h"
#include "client/ctl/tui/parts.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/remarks.h"
#include "common/util.h"

#include <string.h>

enum {
    SPARE_WIDTH_MOST = 12
};

static enum style cell_style(const struct state *state, const struct row *row, enum column_id id)
{
    if (state->offline)
        return STYLE_FAINT;
    if ((id == COLUMN_FAILURES || id == COLUMN_SPILLED) && row->figures[id] > 0)
        return STYLE_ALARM;
    if ((id == COLUMN_RSS || id == COLUMN_NAME) && row->growing)
        return STYLE_NOTICE;
    if (column_get(id).kind != COLUMN_IS_TEXT && row->figures[id] <= 0)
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
    const size_t hidden = excess_u64(count, visible);

    if (state->selected >= state->first_row + visible)
        state->first_row = state->selected + 1 - visible;
    state->first_row = (size_t)min_u64(min_u64(state->first_row, state->selected), hidden);
    state->below = hidden - state->first_row;
}

/* Spare room goes to the names, so that the figures keep to the right. */
static struct table_layout spread(const struct table *table, const struct layout *layout, int width)
{
    struct table_layout measures = table_measure(table, width);
    size_t names = 0;

    for (size_t i = layout->count; i-- > 0;)
        if (layout->ids[i] >= COLUMN_NAME && layout->ids[i] <= COLUMN_JOB)
            names = i;
    if (!layout->columns[names].right)
        measures.widths[names] += terminal_clamp(width - measures.total, 0, SPARE_WIDTH_MOST);
    return measures;
}

static void draw_title(int y, int x, int width, struct state *state, const struct layout *layout,
                       size_t index)
{
    const struct table_column *column = &layout->columns[index];
    const bool sorted = layout->ids[index] == state->query.sort;
    const bool descends = column_descends(state->query.sort) != state->query.reverse;

    draw_cell(y, x, width, column->right, sorted ? STYLE_SORTED : STYLE_HEADER, column->title);
    if (sorted)
        terminal_put(y, x + (column->right ? width : (int)strlen(column->title)), STYLE_SORTED,
                     descends ? terminal_glyph("▼", "v") : terminal_glyph("▲", "^"));
    state_add_click_target(
        state, (struct click_target){CLICK_COLUMN, layout->ids[index], y, x, 1, width + 1});
}

static void draw_table(int y, int rows, struct state *state, const struct layout *layout)
{
    const struct listing *listing = &state->listing;
    const int width = terminal_columns();

    state->page_rows = rows > 1 ? rows - 1 : 1;
    scroll_to_selection(state, (size_t)state->page_rows);
    const size_t shown = rows > 1 ? listing->count - state->below - state->first_row : 0;
    const struct row *first = shown ? &listing->rows[state->first_row] : NULL;
    struct table table = layout_tabulate(layout, first, shown);
    const struct table_layout measures = spread(&table, layout, width - 1);

    terminal_repeat(y, 0, STYLE_HEADER, " ", width);
    if (shown)
        terminal_repeat(y + 1 + (int)(state->selected - state->first_row), 0, STYLE_SELECTED, " ",
                        width);
    int x = 0;
    for (size_t i = 0; i < layout->count; x += measures.widths[i++] + measures.gap) {
        draw_title(y, x, measures.widths[i], state, layout, i);
        for (size_t row = 0; row < shown && !table.failed; row++)
            draw_cell(y + 1 + (int)row, x, measures.widths[i], layout->columns[i].right,
                      state->first_row + row == state->selected
                          ? STYLE_SELECTED
                          : cell_style(state, &first[row], layout->ids[i]),
                      table.cells[row * layout->count + i]);
    }
    table_clear(&table);
    state_add_click_target(state, (struct click_target){CLICK_ROWS, (int64_t)state->first_row,
                                                        y + 1, 0, (int)shown, width});

    if (!listing->count && !state->offline)
        terminal_put_wrapped(y + 1, 0, rows - 1, STYLE_PLAIN,
                             *state->fault ? state->fault : remarks_on_emptiness(listing));
}

/* It goes first, for as long as its mark is in sight under the graph. */
static void add_latest_alert(struct remarks *remarks, const struct state *state)
{
    const struct series_list *graphs = &state->graphs;
    const int64_t age = state->listing.snapshot.time - graphs->alert_time;

    if (!graphs->alert_time || state->query.at || age > state->width * state_step(state))
        return;
    memmove(remarks->items + 1, remarks->items, remarks->count++ * sizeof(*remarks->items));
    remarks->items[0].warning = true;
    snprintf(remarks->items[0].text, sizeof(remarks->items[0].text), "%s %.8s %.380s",
             graphs->alert_is_failure ? GRAPH_MARK_FAILURE : GRAPH_MARK_ALERT,
             format_clock(graphs->alert_time).text, graphs->alert.text);
}

void rows_draw(int y, int bottom, struct state *state)
{
    const struct listing *listing = &state->listing;
    const struct layout layout = state_layout(state);
    struct remarks remarks = remarks_about(listing, 0);

    add_latest_alert(&remarks, state);
    /* Notes have what the titles and the rows leave, but a warning takes a row in any case. */
    const int spare = bottom - y - 1 - (listing->count ? (int)listing->count : 4);
    int least = (bottom - y) / 10;
    while ((size_t)least < remarks.count && remarks.items[least].warning &&
           least < (bottom - y) / 3)
        least++;
    const int count = terminal_clamp(spare, least, (int)remarks.count);

    bottom -= count;
    for (int i = 0; i < count; i++)
        terminal_put(bottom + i, 0, remarks.items[i].warning ? STYLE_NOTICE : STYLE_FAINT,
                     display_fit(remarks.items[i].text, terminal_columns()).text);
    if (bottom > y)
        draw_table(y, bottom - y, state, &layout);
}
