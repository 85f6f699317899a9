#include "client/ctl/tui/gauges.h"

#include "client/ctl/output/display.h"
#include "client/ctl/output/format.h"
#include "client/ctl/tui/terminal.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

enum {
    EIGHTHS = 8,
    SCALE_WIDTH = 6, /* the graph's labels, and its upright axis */
    TICK_SPACING_LEAST = 16,
    CAPTION_WIDTH_LEAST = 8,
};

/* Rounded up, so that whatever is not zero shows. */
static int share_of(uint64_t part, uint64_t whole, int steps)
{
    if (part >= whole)
        return part ? steps : 0;
    const double exact = (double)part / (double)whole * steps;
    return (int)exact + ((int)exact < exact);
}

/* As much of `caption` as fits goes in the empty end of the bar. */
static void draw_heap(int y, const char *prefix, const Wire__Heap *heap, const char *caption)
{
    const double percent = heap->size ? 100.0 * (double)heap->used / (double)heap->size : 0;
    const enum style style = percent >= 90   ? STYLE_ALARM
                             : percent >= 75 ? STYLE_NOTICE
                                             : STYLE_GOOD;
    const struct formatted figures =
        format_text(" %5s/%-5s %3.0f%%", format_size_short(heap->used).text,
                    format_size_short(heap->size).text, percent);

    int x = terminal_putf(y, 0, STYLE_LABEL, "%s heap %" PRIu32 " %-6s", prefix, heap->index,
                          heap->device_local ? "device" : "host");
    const int length = terminal_columns() - x - (int)strlen(figures.text) - 3;
    if (length > 0) {
        const int filled = share_of(heap->used, heap->size, length);
        x = terminal_put(y, x, STYLE_STRONG, " [");
        terminal_repeat(y, x, style, "|", filled);
        if (length - filled > CAPTION_WIDTH_LEAST) {
            const struct fitted fitted = display_fit(caption, length - filled - 1);
            terminal_put(y, x + length - fitted.width, STYLE_FAINT, fitted.text);
        }
        x = terminal_put(y, x + length, STYLE_STRONG, "]");
    }
    terminal_put(y, x, style == STYLE_GOOD ? STYLE_PLAIN : style, figures.text);
}

/* Short of room it moves the GPUs' names into their bars, then leaves out empty heaps. */
int gauges_draw_heaps(int y, int rows, const Wire__Snapshot *snapshot)
{
    size_t heaps = 0;
    int row = 0;

    for (size_t i = 0; i < snapshot->n_gpus; i++)
        heaps += snapshot->gpus[i]->n_heaps;
    const bool with_names = heaps + snapshot->n_gpus <= (size_t)rows;
    const bool with_empty = heaps <= (size_t)rows;

    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        const Wire__Gpu *gpu = snapshot->gpus[i];
        const struct formatted label = format_text("GPU %" PRIu32, gpu->id);
        if (with_names) {
            const int x = terminal_put(y + row, 0, STYLE_LABEL, label.text);
            terminal_put(y + row++, x + 1, STYLE_STRONG, gpu->name);
        }
        const char *caption = with_names ? "" : gpu->name;
        for (size_t j = 0; j < gpu->n_heaps && row < rows; j++) {
            if (!with_empty && !gpu->heaps[j]->used)
                continue;
            draw_heap(y + row++, with_names ? " " : label.text, gpu->heaps[j], caption);
            caption = "";
        }
    }
    return row;
}

int gauges_graph_cells(void)
{
    const int room = terminal_columns() - SCALE_WIDTH;
    return room < 1 ? 1 : room < TIMELINE_CELLS ? room : TIMELINE_CELLS;
}

/* The least of 1, 1.5, 2, 3, 4, 6... MiB that holds every peak in sight. */
static uint64_t graph_ceiling(const struct timeline *timeline, int cells)
{
    uint64_t highest = 0;
    uint64_t power = UINT64_C(1) << 20;

    for (int i = 0; i < cells; i++)
        highest = max_u64(highest, timeline->cells[i].peak);
    while (power + power / 2 < highest && power < UINT64_C(1) << 63)
        power *= 2;
    return power >= highest ? power : power + power / 2;
}

static const char *block(int eighths)
{
    static const char *const unicode[] = {" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char *const ascii[] = {" ", "_", "_", ".", ".", ":", ":", "#", "#"};
    const int level = eighths < 0 ? 0 : eighths < EIGHTHS ? eighths : EIGHTHS;

    return terminal_glyph(unicode[level], ascii[level]);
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
static int64_t tick_spacing(int64_t step)
{
    static const int periods_s[] = {20, 120, 600, 3600, 6 * 3600, 2 * 86400, 10 * 86400};

    for (size_t i = 0; i < ARRAY_SIZE(periods_s); i++)
        if (periods_s[i] * NS_PER_S / step >= TICK_SPACING_LEAST)
            return periods_s[i] * NS_PER_S / step;
    return TICK_SPACING_LEAST;
}

/* Solid where something was recorded, dotted where not, with times, failures and the cursor. */
static void draw_axis(int y, const struct timeline *timeline, int cells, int64_t cursor_cell)
{
    const int right = SCALE_WIDTH + cells - 1;

    terminal_putf(y, 0, STYLE_FAINT, "%*s%s", SCALE_WIDTH - 1, "0", terminal_glyph("└", "+"));
    for (int i = 0; i < cells; i++)
        terminal_put(y, right - i, STYLE_FAINT,
                     timeline->cells[i].known ? terminal_glyph("─", "-")
                                              : terminal_glyph("·", "."));

    for (int i = 0; i < cells; i++) {
        if ((timeline->last - i) % tick_spacing(timeline->step))
            continue;
        const struct formatted label =
            tick_label((timeline->last - i) * timeline->step, timeline->step);
        const int length = (int)strlen(label.text) + 1;
        bool clear = length <= i + 1;
        for (int j = i; clear && j > i - length; j--)
            clear = !timeline->cells[j].failed && j != cursor_cell;
        if (clear)
            terminal_putf(y, right - i, STYLE_FAINT, "%s%s", terminal_glyph("┴", "+"), label.text);
    }

    for (int i = 0; i < cells; i++) {
        if (timeline->cells[i].failed)
            terminal_put(y, right - i, i == cursor_cell ? STYLE_BANNER : STYLE_ALARM, "X");
        else if (i == cursor_cell)
            terminal_put(y, right - i, STYLE_NOTICE, terminal_glyph("▲", "^"));
    }
}

void gauges_draw_graph(int y, int rows, const struct timeline *timeline, int64_t cursor)
{
    if (!timeline->step)
        return;

    const int cells = gauges_graph_cells();
    const int height = rows - 1;
    const uint64_t ceiling = graph_ceiling(timeline, cells);
    const int64_t cursor_cell = cursor ? timeline->last - cursor / timeline->step : -1;

    for (int row = 0; row < height; row++) {
        const bool labelled = row == 0 || 2 * row == height;
        terminal_putf(y + row, 0, STYLE_FAINT, "%*s%s", SCALE_WIDTH - 1,
                      labelled ? format_size_short(row ? ceiling / 2 : ceiling).text : "",
                      terminal_glyph(labelled ? "┤" : "│", "|"));
    }
    for (int i = 0; i < cells; i++) {
        const struct timeline_cell *cell = &timeline->cells[i];
        const int eighths = share_of(cell->peak, ceiling, height * EIGHTHS);
        const enum style style = i == cursor_cell ? STYLE_NOTICE
                                 : cell->failed   ? STYLE_ALARM
                                                  : STYLE_GOOD;
        for (int row = 0; row < height; row++)
            terminal_put(y + height - 1 - row, SCALE_WIDTH + cells - 1 - i, style,
                         block(eighths - row * EIGHTHS));
    }
    draw_axis(y + height, timeline, cells, cursor_cell);
}
