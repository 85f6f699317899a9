#include "client/ctl/report/times.h"

#include "client/ctl/output/bars.h"
#include "client/ctl/output/display.h"
#include "client/ctl/report/lines.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

enum {
    CHART_COLUMNS = 48,
    CHART_ROWS = 3,
    STEPS_SHOWN = 5,
    /* A step below this part of the largest is not worth a line. */
    STEP_DIVISOR = 100,
};

static struct formatted offset_text(uint64_t offset)
{
    return offset < 100 * NS_PER_S ? format_text("%.2fs", (double)offset / NS_PER_S)
                                   : format_duration(offset);
}

struct formatted times_moment(const Wire__WatchReport *report, uint64_t offset)
{
    const int64_t time = report->started + (int64_t)offset;

    if (!report->started)
        return (struct formatted){""};
    return format_text("at %s (%s.%02" PRId64 ")", offset_text(offset).text,
                       format_clock(time).text, time % NS_PER_S / (10 * NS_PER_MS));
}

/* Each column gets the highest of the points that it overlaps. Returns the highest of all. */
static uint64_t chart_fill(uint64_t columns[CHART_COLUMNS], Wire__TimelinePoint *const *points,
                           size_t count)
{
    const uint64_t period = points[count - 1]->offset / CHART_COLUMNS + 1;
    uint64_t top = 0;

    for (size_t i = 0; i + 1 < count; i++) {
        const uint64_t end = max_u64(points[i + 1]->offset, points[i]->offset + 1);
        for (uint64_t column = points[i]->offset / period;
             column * period < end && column < CHART_COLUMNS; column++)
            columns[column] = max_u64(columns[column], points[i]->used);
        top = max_u64(top, points[i]->used);
    }
    return top;
}

static void chart_print_row(FILE *out, const uint64_t columns[CHART_COLUMNS], uint64_t top, int row)
{
    const bool unicode = display_is_unicode();
    char line[CHART_COLUMNS * sizeof("█")];
    char *end = line;

    for (size_t i = 0; i < CHART_COLUMNS; i++) {
        const int height = (int)((double)columns[i] / (double)top * CHART_ROWS * BAR_STEPS + 0.5);
        end = stpcpy(end, bar_cell(height ?: columns[i] != 0, row, unicode ? NULL : bars_in_ascii));
    }
    while (end > line && end[-1] == ' ')
        *--end = '\0';
    if (row == CHART_ROWS - 1)
        line_begin(out, "Over time", format_size(top).text);
    else
        line_begin(out, "", row ? "" : "0");
    fprintf(out, " %s%s\n", unicode ? "│" : "|", line);
}

void times_print_chart(FILE *out, Wire__TimelinePoint *const *points, size_t count)
{
    uint64_t columns[CHART_COLUMNS] = {0};
    const uint64_t top = count ? chart_fill(columns, points, count) : 0;
    if (!top)
        return;

    for (int row = CHART_ROWS - 1; row >= 0; row--)
        chart_print_row(out, columns, top, row);
    line_begin(out, "", "");
    fprintf(out, "  0s%*s\n", CHART_COLUMNS - 2, offset_text(points[count - 1]->offset).text);
}

void times_print_steps(FILE *out, const struct outcome *outcome)
{
    const Wire__WatchReport *report = outcome->report;

    for (size_t i = 0; i < min_u64(report->n_steps, STEPS_SHOWN); i++) {
        const Wire__Step *step = report->steps[i];
        if (step->size < report->steps[0]->size / STEP_DIVISOR)
            break;
        line_begin(out, i ? "" : "Steps up", format_change((int64_t)step->size).text);
        fprintf(out, "  at %s", offset_text(step->offset).text);
        if (step->repeats)
            fprintf(out, " and %s", format_plural(step->repeats, "time later", "times later").text);
        fprintf(out, ", by %s", step->program);
        if (step->allocations > 1)
            fprintf(out, ", in %" PRIu64 " allocations", step->allocations);
        line_end_with_site(out, outcome->sites, step->site);
    }
}
