/* Use over time: a graph for each series, over one axis. */
#include "client/ctl/output/bars.h"
#include "client/ctl/output/display.h"
#include "client/ctl/tui/parts.h"
#include "client/ctl/tui/terminal.h"
#include "common/format.h"
#include "common/util.h"

#include <string.h>

enum {
    SCALE_WIDTH = 6, /* the labels, and the upright axis */
    TICK_SPACING_LEAST = 16,
    NARROW_TICK_SPACING_LEAST = 10,
};

/* The cells in sight, from the right edge leftwards. */
struct window {
    int left; /* the column of the labels */
    int first;
    int end;
    int64_t cursor; /* a cell, or -1 */
    bool fitted;    /* the scale follows the use, and not the GPU's size */
};

static int window_column(const struct window *window, int cell)
{
    return window->left + SCALE_WIDTH + window->end - 1 - cell;
}

/* The GPU's size, or the least of 1, 1.5, 2, 3, 4, 6... MiB that holds every peak in sight. */
static uint64_t scale_of(const struct series *series, const struct window *window)
{
    uint64_t highest = 0;
    uint64_t power = UINT64_C(1) << 20;

    for (int i = window->first; i < window->end; i++)
        highest = max_u64(highest, series->timeline.cells[i].peak);
    if (!window->fitted && series->size && highest <= series->size)
        return series->size;
    while (power + power / 2 < highest && power < UINT64_C(1) << 63)
        power *= 2;
    return power >= highest ? power : power + power / 2;
}

static struct formatted tick_label(int64_t time, int64_t step)
{
    const struct formatted full = format_time(time);
    const char *clock = full.text + strlen("2026-12-21 ");

    if (step < 60 * NS_PER_S)
        return format_text("%s", clock);
    if (step < 600 * NS_PER_S)
        return format_text("%.5s", clock);
    return format_text("%.11s", full.text + strlen("2026-"));
}

/* How many columns lie between labels, so that these fall on round times. */
static int64_t tick_spacing(int64_t step, int cells)
{
    static const int periods_s[] = {10,   20,   60,       120,       300,       600,
                                    1200, 3600, 6 * 3600, 2 * 86400, 10 * 86400};
    const int least =
        cells < 3 * TICK_SPACING_LEAST ? NARROW_TICK_SPACING_LEAST : TICK_SPACING_LEAST;

    for (size_t i = 0; i < ARRAY_SIZE(periods_s); i++)
        if (periods_s[i] * NS_PER_S / step >= least)
            return periods_s[i] * NS_PER_S / step;
    return TICK_SPACING_LEAST;
}

/* What any series knows of the cell. */
static struct timeline_cell merge_cells(const struct series_list *graphs, int cell)
{
    struct timeline_cell merged = {0};

    for (size_t i = 0; i < graphs->count; i++) {
        merged.known |= graphs->items[i].timeline.cells[cell].known;
        merged.failed |= graphs->items[i].timeline.cells[cell].failed;
        merged.alerted |= graphs->items[i].timeline.cells[cell].alerted;
        merged.unscanned |= graphs->items[i].timeline.cells[cell].unscanned;
    }
    return merged;
}

/* Solid where all was recorded, dashed where only Vulkan was, and dotted where nothing was. */
static const char *axis_glyph(struct timeline_cell cell)
{
    if (!cell.known)
        return terminal_glyph("·", ".");
    return cell.unscanned ? terminal_glyph("╌", "~") : terminal_glyph("─", "-");
}

static const char *axis_mark(struct timeline_cell cell)
{
    return cell.failed ? GRAPH_MARK_FAILURE : cell.alerted ? GRAPH_MARK_ALERT : NULL;
}

/* With times, alerts and the cursor. */
static void draw_axis(int y, const struct series_list *graphs, const struct window *window)
{
    const struct timeline *timeline = &graphs->items[0].timeline;

    terminal_putf(y, window->left, STYLE_FAINT, "%*s%s", SCALE_WIDTH - 1, "0",
                  terminal_glyph("└", "+"));
    for (int i = window->first; i < window->end; i++)
        terminal_put(y, window_column(window, i), STYLE_FAINT, axis_glyph(merge_cells(graphs, i)));

    for (int i = window->first; i < window->end; i++) {
        if ((timeline->last - i) % tick_spacing(timeline->step, window->end - window->first))
            continue;
        const struct formatted label =
            tick_label((timeline->last - i) * timeline->step, timeline->step);
        const int length = (int)strlen(label.text) + 1;
        bool clear = length <= i - window->first + 1;
        for (int j = i; clear && j > i - length; j--)
            clear = !axis_mark(merge_cells(graphs, j)) && j != window->cursor;
        if (clear)
            terminal_putf(y, window_column(window, i), STYLE_FAINT, "%s%s",
                          terminal_glyph("┴", "+"), label.text);
    }

    for (int i = window->first; i < window->end; i++) {
        const int x = window_column(window, i);
        const char *mark = axis_mark(merge_cells(graphs, i));
        if (mark)
            terminal_put(y, x, i == window->cursor ? STYLE_BANNER : STYLE_ALARM, mark);
        else if (i == window->cursor)
            terminal_put(y, x, STYLE_NOTICE, terminal_glyph("▲", "^"));
    }
}

static void draw_series(int y, int rows, const struct series *series, const struct window *window,
                        enum style usual)
{
    static const char *const ascii[] = {" ", "_", "_", ".", ".", ":", ":", "#", "#"};
    const uint64_t top = scale_of(series, window);

    for (int row = 0; row < rows; row++) {
        const bool labelled = row == 0 || (2 * row == rows && rows > 2);
        terminal_putf(y + row, window->left, STYLE_FAINT, "%*s%s", SCALE_WIDTH - 1,
                      labelled ? format_size_short(row ? top / 2 : top).text : "",
                      terminal_glyph(labelled ? "┤" : "│", "|"));
    }
    for (int i = window->first; i < window->end; i++) {
        const struct timeline_cell *cell = &series->timeline.cells[i];
        const int eighths = terminal_share(cell->peak, top, rows * BAR_STEPS);
        const enum style style = i == window->cursor ? STYLE_NOTICE
                                 : cell->failed      ? STYLE_ALARM
                                                     : usual;
        for (int row = 0; row < rows; row++)
            terminal_put(y + rows - 1 - row, window_column(window, i), style,
                         bar_cell(eighths, row, display_is_unicode() ? NULL : ascii));
    }
}

void graph_draw(int y, int x, int rows, const struct series_list *graphs, const struct state *state)
{
    const int64_t cursor = state->query.at;
    const struct timeline *timeline = &graphs->items[0].timeline;
    if (!timeline->step)
        return;

    const int cells = terminal_clamp(terminal_columns() - x - SCALE_WIDTH, 1, TIMELINE_CELLS);
    struct window window = {.left = x, .cursor = -1, .fitted = state->graph_fitted};
    if (cursor)
        window.cursor = timeline->last - cursor / timeline->step;
    if (window.cursor >= cells * 7 / 8 && window.cursor < TIMELINE_CELLS)
        window.first = terminal_clamp((int)window.cursor - cells / 2, 0, TIMELINE_CELLS - cells);
    window.end = window.first + cells;

    /* Neighbours differ in colour, since they touch. */
    for (size_t i = 0; i < graphs->count; i++, y += rows)
        draw_series(y, rows, &graphs->items[i], &window, i % 2 ? STYLE_LABEL : STYLE_GOOD);
    draw_axis(y, graphs, &window);
}
