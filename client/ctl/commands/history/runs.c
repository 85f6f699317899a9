/* The table of runs. */
#include "client/ctl/commands/history/output.h"
#include "client/ctl/output/table.h"
#include "common/format.h"
#include "proto/figures.h"

#include <inttypes.h>

enum run_column {
    STARTED,
    RAN,
    PID,
    USER,
    NAME,
    PEAK,
    FIGURE_PEAKS, /* the first of one for each figure */
    LEAKED = FIGURE_PEAKS + FIGURE_COUNT,
    FAILED,
    CONTAINER,
    POD,
    JOB,
    COLUMN_COUNT
};

static const struct table_column columns[COLUMN_COUNT] = {
    [STARTED] = {"STARTED", false, 0},
    [RAN] = {"RAN", true, 0},
    [PID] = {"PID", true, 0},
    [USER] = {"USER", false, 6},
    [NAME] = {"NAME", false, 10},
    [PEAK] = {"PEAK", true, 0},
    [LEAKED] = {"LEAKED", true, 0},
    [FAILED] = {"FAILED", true, 0},
    [CONTAINER] = {"CONTAINER", false, 12},
    [POD] = {"POD", false, 8},
    [JOB] = {"JOB", false, 8},
};

/* Some columns are shown only if they tell something of some run. */
static bool run_needs(const Wire__Run *run, enum run_column column, bool unified)
{
    if (column >= FIGURE_PEAKS && column < LEAKED) {
        const enum figure figure = (enum figure)(column - FIGURE_PEAKS);
        if (unified && (figure == FIGURE_DEVICE_LOCAL || figure == FIGURE_HOST))
            return false;
        /* With nothing on the host, VRAM would only repeat the peak. */
        return figures_of_run_peaks(run).of[figure == FIGURE_DEVICE_LOCAL ? FIGURE_HOST : figure] >
               0;
    }
    switch (column) {
    case CONTAINER:
        return *run->container;
    case POD:
        return *run->pod;
    case JOB:
        return *run->job;
    default:
        return true;
    }
}

static void run_add_row(const Wire__Run *run, const bool shown[COLUMN_COUNT], struct table *table)
{
    const uint64_t length = run->ended > run->started ? (uint64_t)(run->ended - run->started) : 0;
    const bool is_counted = !export_run_is_sampled(run);
    const char *const names[COLUMN_COUNT] = {
        [NAME] = run->name, [CONTAINER] = run->container, [POD] = run->pod, [JOB] = run->job};
    const struct figures peaks = figures_of_run_peaks(run);
    struct formatted figures[COLUMN_COUNT] = {
        [STARTED] = format_time(run->started),
        [RAN] = run->ended ? format_duration(length) : format_text("live"),
        [PID] = format_text("%" PRIu32, run->pid),
        [USER] = format_user(run->uid),
        [PEAK] = format_text("%s%s", run->incomplete ? ">" : "", format_size_short(run->peak).text),
        [LEAKED] = is_counted ? format_size_short(run->leaked) : format_text(FORMAT_UNKNOWN),
        [FAILED] = is_counted ? format_count(run->failures) : format_text(FORMAT_UNKNOWN),
    };

    if (!export_run_has_peak(run))
        figures[PEAK] = format_text(FORMAT_UNKNOWN);
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        figures[FIGURE_PEAKS + figure] = figure_is_known(&peaks, figure) && export_run_has_peak(run)
                                             ? format_size_short((uint64_t)peaks.of[figure])
                                             : format_text(FORMAT_UNKNOWN);
    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        if (shown[i])
            table_add(table, names[i] ? names[i] : figures[i].text);
    }
}

int runs_print(FILE *out, const Wire__History *history)
{
    struct table_column chosen[COLUMN_COUNT];
    struct table table = {.columns = chosen};
    bool shown[COLUMN_COUNT] = {false};

    for (enum run_column column = 0; column < COLUMN_COUNT; column++) {
        for (size_t i = 0; i < history->n_runs && !shown[column]; i++)
            shown[column] = run_needs(history->runs[i], column, history->unified);
        if (shown[column])
            chosen[table.column_count++] =
                columns[column].title
                    ? columns[column]
                    : (struct table_column){figure_table[column - FIGURE_PEAKS].heading, true, 0};
    }
    for (size_t i = 0; i < history->n_runs; i++)
        run_add_row(history->runs[i], shown, &table);

    const int error = table_print(&table, out);
    if (!error && history->omitted)
        fprintf(out, "and %" PRIu64 " more\n", history->omitted);
    if (!error && shown[FIGURE_PEAKS + FIGURE_OTHER])
        fputs("OTHER is sampled from the kernel, so a short spike in it can be missed.\n", out);
    return error;
}
