#include "client/ctl/commands/history/export.h"

#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

bool export_run_is_sampled(const Wire__Run *run)
{
    return strcmp(run->source, "kernel") == 0;
}

static json_t *run_json(const Wire__Run *run)
{
    const bool is_counted = !export_run_is_sampled(run);
    json_t *json = json_object();

    document_put(json, "pid", document_number(run->pid));
    document_put(json, "uid", document_number(run->uid));
    document_put(json, "name", document_text(run->name));
    document_put(json, "started", document_time(run->started));
    document_put(json, "ended", document_time(run->ended));
    document_put(json, "peak", document_number(run->peak));
    document_put_if(json, "leaked", document_number(run->leaked), is_counted);
    document_put_if(json, "allocations", document_number(run->allocations), is_counted);
    document_put_if(json, "failures", document_number(run->failures), is_counted);
    document_put_if(json, "folded", document_number(run->folded), is_counted);
    document_put(json, "incomplete", json_boolean(run->incomplete));
    document_put(json, "unit", document_text(run->unit));
    document_put(json, "application", document_text(run->application));
    document_put(json, "engine", document_text(run->engine));
    document_put(json, "source", document_text(run->source));
    document_put(json, "device_local_peak", document_bytes(run->device_local_peak));
    document_put(json, "host_peak", document_bytes(run->host_peak));
    document_put(json, "other_peak", document_bytes(run->other_peak));
    document_put(json, "container", document_text(run->container));
    document_put(json, "pod", document_text(run->pod));
    document_put(json, "job", document_text(run->job));
    return json;
}

static json_t *sample_json(const Wire__Sample *sample)
{
    return json_pack("{so so so}", "time", document_time(sample->time), "used",
                     document_number(sample->used), "peak", document_number(sample->peak));
}

static json_t *gap_json(const Wire__Gap *gap)
{
    return json_pack("{so so}", "since", document_time(gap->since), "until",
                     document_time(gap->until));
}

json_t *export_json(const Wire__History *history)
{
    json_t *json = json_object();

    document_put(json, "since", document_time(history->since));
    document_put(json, "until", document_time(history->until));
    document_put(json, "step", document_number(history->step));
    document_put(json, "runs", DOCUMENT_ARRAY(history->runs, history->n_runs, run_json));
    document_put(json, "omitted", document_number(history->omitted));
    document_put(json, "samples",
                 DOCUMENT_ARRAY(history->samples, history->n_samples, sample_json));
    document_put(json, "gaps", DOCUMENT_ARRAY(history->gaps, history->n_gaps, gap_json));
    document_put_if(json, "restricted",
                    json_boolean(history->coverage && history->coverage->restricted),
                    history->coverage);
    return json;
}

/*
 * Quotes do not stop a spreadsheet from running a formula; an apostrophe does. It is also needed
 * after a semicolon, where spreadsheets in many locales begin a new cell whatever the quotes say.
 */
static void csv_write_text(FILE *out, const char *text)
{
    bool cell_may_start = true;

    if (!*text)
        return;
    fputc('"', out);
    for (; *text; text++) {
        const char first = text[strspn(text, " \"")];
        if (cell_may_start && first && strchr("=+-@", first))
            fputc('\'', out);
        cell_may_start = *text == ';';
        if (*text == '"')
            fputc('"', out);
        fputc(*text, out);
    }
    fputc('"', out);
}

/* Each of these writes a comma and a cell, which is empty for what is unknown. */

static void csv_add_number(FILE *out, const uint64_t *number)
{
    fputc(',', out);
    if (number)
        fprintf(out, "%" PRIu64, *number);
}

static void csv_add_text(FILE *out, const char *text)
{
    fputc(',', out);
    csv_write_text(out, text);
}

static void csv_write_run(FILE *out, const Wire__Run *run)
{
    const uint64_t counts[] = {run->leaked, run->allocations, run->failures, run->folded};
    const char *const texts[] = {run->unit, run->application, run->engine, run->source};
    const Wire__Bytes *const parts[] = {run->device_local_peak, run->host_peak, run->other_peak};

    fprintf(out, "%" PRIu32 ",%" PRIu32, run->pid, run->uid);
    csv_add_text(out, run->name);
    fprintf(out, ",%s,%s,%" PRIu64, format_rfc3339(run->started).text,
            run->ended ? format_rfc3339(run->ended).text : "", run->peak);
    for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
        csv_add_number(out, export_run_is_sampled(run) ? NULL : &counts[i]);
    fputs(run->incomplete ? ",true" : ",false", out);
    for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
        csv_add_text(out, texts[i]);
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
        csv_add_number(out, parts[i] ? &parts[i]->value : NULL);
    csv_add_text(out, run->container);
    csv_add_text(out, run->pod);
    csv_add_text(out, run->job);
    fputc('\n', out);
}

void export_runs_csv(FILE *out, const Wire__History *history)
{
    fputs(
        "pid,uid,name,started,ended,peak,leaked,allocations,failures,folded,incomplete,"
        "unit,application,engine,source,device_local_peak,host_peak,other_peak,container,pod,job\n",
        out);
    for (size_t i = 0; i < history->n_runs; i++)
        csv_write_run(out, history->runs[i]);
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
