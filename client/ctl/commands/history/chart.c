/*
 * Each column covers an equal stretch of time. It is solid up to the last value in that stretch
 * and shaded up to the highest, so no spike is too short to show. Likewise any gap, however short,
 * breaks the axis below it, and so does any time without a scanner.
 */
#include "client/ctl/commands/history/output.h"
#include "client/ctl/output/bars.h"
#include "common/format.h"
#include "common/util.h"

#include <string.h>

enum {
    ROWS = 8,
    MARGIN = 7, /* a size, a space and the axis */
    WIDTH_USUAL = 80,
    COLUMNS_MIN = 20,
    COLUMNS_MAX = 240,
};

struct glyphs {
    const char *const *bars; /* for bar_cell() */
    const char *peak, *gap, *unscanned, *tick, *side, *corner, *axis;
};

static const struct glyphs unicode_glyphs = {NULL, "░", "?", "╌", "┤", "│", "└", "─"};
static const struct glyphs ascii_glyphs = {bars_in_ascii, ":", "?", "~", "+", "|", "+", "-"};

struct column {
    uint64_t used, peak;
    bool gap, unscanned;
};

struct chart {
    int64_t since, until;
    int count;
    struct column columns[COLUMNS_MAX];
    uint64_t peak;
    int64_t peak_time;
    bool has_gap, has_unscanned;
    const struct glyphs *glyphs;
};

static int chart_column_at(const struct chart *chart, int64_t time)
{
    const double part = (double)(time - chart->since) / (double)(chart->until - chart->since);
    return part <= 0 ? 0 : part >= 1 ? chart->count - 1 : (int)(part * chart->count);
}

/* A sample's value holds until the next sample, or the first gap that starts after it. */
static int64_t sample_end(const Wire__History *history, size_t index)
{
    const int64_t time = history->samples[index]->time;
    int64_t end =
        index + 1 < history->n_samples ? history->samples[index + 1]->time : history->until;

    for (size_t i = 0; i < history->n_gaps; i++) {
        const Wire__Gap *gap = history->gaps[i];
        /* A gap that ends within the sample's own interval may have come before its value. */
        const bool later = gap->until >= time + history->step * NS_PER_S;
        if (later && gap->since < end)
            end = gap->since;
    }
    return end > time ? end : time + 1;
}

static void chart_fill(struct chart *chart, const Wire__History *history)
{
    for (size_t i = 0; i < history->n_samples; i++) {
        const Wire__Sample *sample = history->samples[i];
        const int first = chart_column_at(chart, sample->time);
        const int last = chart_column_at(chart, sample_end(history, i) - 1);

        chart->columns[first].peak = max_u64(chart->columns[first].peak, sample->peak);
        for (int x = first; x <= last; x++) {
            chart->columns[x].used = sample->used;
            chart->columns[x].peak = max_u64(chart->columns[x].peak, sample->used);
        }
        if (chart->columns[first].peak > chart->peak) {
            chart->peak = chart->columns[first].peak;
            chart->peak_time = sample->time;
        }
    }
    for (size_t i = 0; i < history->n_gaps; i++) {
        const Wire__Gap *gap = history->gaps[i];
        if (gap->since <= history->since && gap->until <= chart->since + history->step * NS_PER_S)
            continue; /* the time before the first record */
        for (int x = chart_column_at(chart, gap->since);
             x <= chart_column_at(chart, gap->until - 1); x++)
            chart->columns[x].gap = chart->has_gap = true;
    }
    for (size_t i = 0; i < history->n_unscanned; i++) {
        const Wire__Gap *time = history->unscanned[i];
        for (int x = chart_column_at(chart, time->since);
             time->until > chart->since && x <= chart_column_at(chart, time->until - 1); x++)
            chart->columns[x].unscanned = chart->has_unscanned = true;
    }
}

/* In eighths of a row, and at least one for anything at all. */
static int chart_height(const struct chart *chart, uint64_t bytes)
{
    if (!bytes)
        return 0;
    const double height = (double)bytes / (double)chart->peak * ROWS * BAR_STEPS;
    return height < 1 ? 1 : (int)(height + 0.5); // NOLINT(bugprone-incorrect-roundings): positive
}

/* Row 0 is the lowest. */
static const char *chart_cell(const struct chart *chart, const struct column *column, int row)
{
    const char *solid = bar_cell(chart_height(chart, column->used), row, chart->glyphs->bars);
    const bool shaded = chart_height(chart, column->peak) > row * BAR_STEPS;

    return *solid == ' ' && shaded ? chart->glyphs->peak : solid;
}

static void chart_print_row(FILE *out, const struct chart *chart, int row)
{
    if (row == ROWS - 1 || row == ROWS / 2 - 1)
        fprintf(out, "%5s %s",
                format_size_short(row == ROWS - 1 ? chart->peak : chart->peak / 2).text,
                chart->glyphs->tick);
    else
        fprintf(out, "%5s %s", "", chart->glyphs->side);

    int end = chart->count;
    while (end > 0 && chart_cell(chart, &chart->columns[end - 1], row)[0] == ' ')
        end--;
    for (int x = 0; x < end; x++)
        fputs(chart_cell(chart, &chart->columns[x], row), out);
    fputc('\n', out);
}

static void chart_print_axis(FILE *out, const struct chart *chart)
{
    const struct glyphs *glyphs = chart->glyphs;

    fprintf(out, "%5s %s", "0", glyphs->corner);
    for (int x = 0; x < chart->count; x++)
        fputs(chart->columns[x].gap         ? glyphs->gap
              : chart->columns[x].unscanned ? glyphs->unscanned
                                            : glyphs->axis,
              out);

    const bool dates_fit = chart->count >= (int)sizeof("2026-12-21 14:30:05") * 2;
    struct formatted (*const label)(int64_t) = dates_fit ? format_time : format_clock;
    const struct formatted since = label(chart->since);
    fprintf(out, "\n%*s%s%*s\n", MARGIN, "", since.text, chart->count - (int)strlen(since.text),
            label(chart->until).text);

    fprintf(out, "%*s%s in use  %s peak", MARGIN, "", bar_cell(BAR_STEPS, 0, glyphs->bars),
            glyphs->peak);
    if (chart->has_gap)
        fprintf(out, "  %s not recorded", glyphs->gap);
    if (chart->has_unscanned)
        fprintf(out, "  %s only Vulkan counted", glyphs->unscanned);
    fputc('\n', out);
}

bool chart_print(FILE *out, const Wire__History *history, const char *title, int width,
                 bool unicode)
{
    if (!history->n_samples)
        return false;

    const int room = (width ? width : WIDTH_USUAL) - MARGIN;
    struct chart chart = {
        .since = history->samples[0]->time,
        .until = history->until,
        .count = room < COLUMNS_MIN   ? COLUMNS_MIN
                 : room > COLUMNS_MAX ? COLUMNS_MAX
                                      : room,
        .glyphs = unicode ? &unicode_glyphs : &ascii_glyphs,
    };
    if (chart.until <= chart.since)
        chart.until = chart.since + NS_PER_S;
    chart_fill(&chart, history);

    if (chart.peak)
        fprintf(out, "%s: peak %s at %s\n", title, format_size(chart.peak).text,
                format_time(chart.peak_time).text);
    else
        fprintf(out, "%s: none\n", title);
    for (int row = chart.peak ? ROWS - 1 : -1; row >= 0; row--)
        chart_print_row(out, &chart, row);
    chart_print_axis(out, &chart);
    return true;
}
