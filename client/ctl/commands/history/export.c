#include "client/ctl/commands/history/export.h"

#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "common/util.h"

#include <inttypes.h>
#include <stdbool.h>
#include <string.h>

static json_t *run_json(const Wire__Run *run)
{
    json_t *json = json_object();

    json_object_set_new(json, "pid", document_number(run->pid));
    json_object_set_new(json, "uid", document_number(run->uid));
    json_object_set_new(json, "name", document_text(run->name));
    json_object_set_new(json, "started", document_time(run->started));
    json_object_set_new(json, "ended", document_time(run->ended));
    json_object_set_new(json, "peak", document_number(run->peak));
    json_object_set_new(json, "leaked", document_number(run->leaked));
    json_object_set_new(json, "allocations", document_number(run->allocations));
    json_object_set_new(json, "failures", document_number(run->failures));
    json_object_set_new(json, "folded", document_number(run->folded));
    json_object_set_new(json, "incomplete", json_boolean(run->incomplete));
    json_object_set_new(json, "unit", document_text(run->unit));
    json_object_set_new(json, "application", document_text(run->application));
    json_object_set_new(json, "engine", document_text(run->engine));
    json_object_set_new(json, "source", document_text(run->source));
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

    json_object_set_new(json, "since", document_time(history->since));
    json_object_set_new(json, "until", document_time(history->until));
    json_object_set_new(json, "step", document_number(history->step));
    json_object_set_new(json, "runs", DOCUMENT_ARRAY(history->runs, history->n_runs, run_json));
    json_object_set_new(json, "omitted", document_number(history->omitted));
    json_object_set_new(json, "samples",
                        DOCUMENT_ARRAY(history->samples, history->n_samples, sample_json));
    json_object_set_new(json, "gaps", DOCUMENT_ARRAY(history->gaps, history->n_gaps, gap_json));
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

void export_runs_csv(FILE *out, const Wire__History *history)
{
    fputs("pid,uid,name,started,ended,peak,leaked,allocations,failures,folded,incomplete,"
          "unit,application,engine,source\n",
          out);
    for (size_t i = 0; i < history->n_runs; i++) {
        const Wire__Run *run = history->runs[i];
        fprintf(out, "%" PRIu32 ",%" PRIu32 ",", run->pid, run->uid);
        csv_write_text(out, run->name);
        fprintf(out, ",%s,%s", format_rfc3339(run->started).text,
                run->ended ? format_rfc3339(run->ended).text : "");

        const uint64_t figures[] = {run->peak, run->leaked, run->allocations, run->failures,
                                    run->folded};
        for (size_t j = 0; j < ARRAY_SIZE(figures); j++)
            fprintf(out, ",%" PRIu64, figures[j]);
        fputs(run->incomplete ? ",true" : ",false", out);

        const char *const texts[] = {run->unit, run->application, run->engine, run->source};
        for (size_t j = 0; j < ARRAY_SIZE(texts); j++) {
            fputc(',', out);
            csv_write_text(out, texts[j]);
        }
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
