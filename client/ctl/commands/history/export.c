/* History for other programs: JSON, and CSV that is safe to open in a spreadsheet. */
#include "client/ctl/commands/history/output.h"
#include "client/ctl/output/cells.h"
#include "client/ctl/views/samples.h"
#include "common/format.h"
#include "common/util.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <string.h>

bool export_run_is_sampled(const Wire__Run *run)
{
    return strcmp(run->source, "kernel") == 0;
}

bool export_run_has_peak(const Wire__Run *run)
{
    return run->peak || !run->incomplete || !export_run_is_sampled(run);
}

static void run_write_peaks(const Wire__Run *run, uint32_t wanted, cell_writer *write, void *out)
{
    const struct figures peaks =
        export_run_has_peak(run) ? figures_of_run_peaks(run) : figures_unknown();
    struct formatted name;

    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        if (figure_table[figure].fields[FIELD_RUN_PEAK] && (wanted & FIGURE_BIT(figure))) {
            stpcpy(stpcpy(name.text, figure_table[figure].name), "_peak");
            write(out, &(struct cell){name.text, .number = peaks.of[figure]});
        }
    }
}

static int64_t run_count(const Wire__Run *run, uint64_t count)
{
    return export_run_is_sampled(run) ? FIGURE_UNKNOWN : (int64_t)min_u64(count, INT64_MAX);
}

static void run_write(const Wire__Run *run, cell_writer *write, void *out)
{
    /* Scripts count the columns of CSV, so the peak of any other figure goes at the end. */
    const uint32_t in_the_middle =
        FIGURE_BIT(FIGURE_DEVICE_LOCAL) | FIGURE_BIT(FIGURE_HOST) | FIGURE_BIT(FIGURE_OTHER);
    const int64_t peak =
        export_run_has_peak(run) ? (int64_t)min_u64(run->peak, INT64_MAX) : FIGURE_UNKNOWN;

    write(out, &(struct cell){"pid", .number = run->pid});
    write(out, &(struct cell){"uid", .number = run->uid});
    write(out, &(struct cell){"name", CELL_TEXT, .text = run->name});
    write(out, &(struct cell){"started", CELL_TIME, .number = run->started});
    write(out, &(struct cell){"ended", CELL_TIME, .number = run->ended});
    write(out, &(struct cell){"peak", .number = peak});
    write(out, &(struct cell){"leaked", .number = run_count(run, run->leaked)});
    write(out, &(struct cell){"allocations", .number = run_count(run, run->allocations)});
    write(out, &(struct cell){"failures", .number = run_count(run, run->failures)});
    write(out, &(struct cell){"folded", .number = run_count(run, run->folded)});
    write(out, &(struct cell){"incomplete", CELL_FLAG, .number = run->incomplete});
    write(out, &(struct cell){"unit", CELL_TEXT, .text = run->unit});
    write(out, &(struct cell){"application", CELL_TEXT, .text = run->application});
    write(out, &(struct cell){"engine", CELL_TEXT, .text = run->engine});
    write(out, &(struct cell){"source", CELL_TEXT, .text = run->source});
    run_write_peaks(run, in_the_middle, write, out);
    write(out, &(struct cell){"container", CELL_TEXT, .text = run->container});
    write(out, &(struct cell){"pod", CELL_TEXT, .text = run->pod});
    write(out, &(struct cell){"job", CELL_TEXT, .text = run->job});
    run_write_peaks(run, ~in_the_middle, write, out);
}

static void put_run(struct emitter *out, const Wire__Run *run)
{
    run_write(run, cell_put_json, out);
}

int export_json(FILE *stream, const Wire__History *history)
{
    const Wire__Coverage *coverage = history->coverage;
    struct emitter out = emitter_begin();

    emitter_time(&out, "since", history->since);
    emitter_time(&out, "until", history->until);
    emitter_number(&out, "step", history->step, true);
    EMITTER_OBJECTS(&out, "runs", history->runs, history->n_runs, put_run);
    emitter_number(&out, "omitted", history->omitted, true);
    samples_put(&out, "samples", history);
    samples_put_gaps(&out, history);
    emitter_bytes(&out, "unheld_peak", history->unheld_peak);
    emitter_boolean(&out, "restricted", coverage && coverage->restricted, coverage);
    return emitter_print(&out, stream);
}

void export_runs_csv(FILE *out, const Wire__History *history)
{
    run_write(&(Wire__Run)WIRE__RUN__INIT, cell_put_csv, &(struct csv_row){out, true, false});
    fputc('\n', out);
    for (size_t i = 0; i < history->n_runs; i++) {
        run_write(history->runs[i], cell_put_csv, &(struct csv_row){out, false, false});
        fputc('\n', out);
    }
}

void export_samples_csv(FILE *out, const Wire__History *history)
{
    size_t gap = 0;

    fputs("time,used,peak\n", out);
    for (size_t i = 0; i <= history->n_samples; i++) {
        const Wire__Sample *sample = i < history->n_samples ? history->samples[i] : NULL;
        for (; gap < history->n_gaps && (!sample || history->gaps[gap]->since < sample->time);
             gap++)
            fprintf(out, "%s,,\n", format_rfc3339(history->gaps[gap]->since).text);
        if (sample)
            fprintf(out, "%s,%" PRIu64 ",%" PRIu64 "\n", format_rfc3339(sample->time).text,
                    sample->used, sample->peak);
    }
}
