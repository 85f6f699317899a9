#include "client/ctl/commands/run/baseline.h"

#include "client/ctl/input/command.h"
#include "client/ctl/input/json_file.h"
#include "client/ctl/output/format.h"
#include "client/ctl/views/resource_names.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

#define REMEDY "Give a file that 'vkmemctl run --report' wrote"

enum {
    GROWTH_SHOWN = 10,
};

/* -1 unless it is a whole number, not negative. Some tools write every number with a point. */
static int64_t count_of(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    const double real = json_number_value(value);

    if (!json_is_number(value) || real < 0)
        return -1;
    if (json_is_integer(value))
        return json_integer_value(value);
    return real < 0x1p63 && (double)(int64_t)real == real ? (int64_t)real : -1;
}

/* Other commands' documents have a `peak` too. A report may have been cut down to its figures. */
static bool is_report(const json_t *document)
{
    const size_t figures =
        1U + !!json_object_get(document, "bound_peak") + !!json_object_get(document, "at_peak");
    return json_object_get(document, "peak") &&
           (json_object_get(document, "process_count") || json_object_size(document) == figures);
}

static bool is_unknown(const json_t *document, const char *key)
{
    const json_t *value = json_object_get(document, key);
    return !value || json_is_null(value);
}

static bool rows_are_valid(const json_t *rows)
{
    bool valid = json_is_array(rows);
    for (size_t i = 0; valid && i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        valid = json_is_string(json_object_get(row, "kind")) && count_of(row, "count") >= 0 &&
                count_of(row, "size") >= 0 &&
                (is_unknown(row, "name") || json_is_string(json_object_get(row, "name")));
    }
    return valid;
}

/* NULL if it will do. */
static const char *document_fault(const json_t *document)
{
    if (!is_report(document))
        return "it is no report of vkmemctl run";
    if (count_of(document, "peak") < 0)
        return "its \"peak\" is not a number of bytes";
    if (!is_unknown(document, "bound_peak") && count_of(document, "bound_peak") < 0)
        return "its \"bound_peak\" is not a number of bytes";
    if (!is_unknown(document, "at_peak") && !rows_are_valid(json_object_get(document, "at_peak")))
        return "its \"at_peak\" is not a list of names, kinds, counts and sizes";
    return NULL;
}

bool baseline_read(struct baseline *baseline, const char *path)
{
    char unreadable[JSON_FILE_FAULT_SIZE];

    baseline->document = json_file_read(path, JSON_REJECT_DUPLICATES, unreadable);
    if (!baseline->document) {
        command_fail("the baseline %s %s. " REMEDY, path, unreadable);
        return false;
    }

    const char *fault = document_fault(baseline->document);
    if (fault) {
        command_fail("cannot use the baseline %s: %s. " REMEDY, path, fault);
        return false;
    }
    baseline->peak = (uint64_t)count_of(baseline->document, "peak");
    baseline->bound_peak = count_of(baseline->document, "bound_peak");
    return true;
}

void baseline_clear(struct baseline *baseline)
{
    json_decref(baseline->document);
    baseline->document = NULL;
}

struct growth {
    const Wire__ResourceSum *now;
    uint64_t count_before, bytes;
};

static int growth_compare(const void *a, const void *b)
{
    const struct growth *one = a;
    const struct growth *other = b;
    return compare_u64(other->bytes, one->bytes) ?: strcmp(one->now->name, other->now->name);
}

/* The rows by kind, and within that by name. */
static json_t *rows_index(const json_t *rows)
{
    json_t *index = json_object();

    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        const char *kind = json_string_value(json_object_get(row, "kind"));
        if (!json_object_get(index, kind))
            json_object_set_new(index, kind, json_object());
        json_object_set(json_object_get(index, kind),
                        json_string_value(json_object_get(row, "name")) ?: "", row);
    }
    return index;
}

static size_t growth_find(struct growth *grown, const json_t *rows, const Wire__WatchReport *report)
{
    json_t *index = rows_index(rows);
    size_t count = 0;

    for (size_t i = 0; i < report->n_at_peak; i++) {
        const Wire__ResourceSum *now = report->at_peak[i];
        const json_t *row =
            json_object_get(json_object_get(index, resource_kind_key(now->kind)), now->name);
        const uint64_t before = row ? (uint64_t)count_of(row, "size") : 0;
        if (now->size > before)
            grown[count++] = (struct growth){now, row ? (uint64_t)count_of(row, "count") : 0,
                                             now->size - before};
    }
    json_decref(index);
    qsort(grown, count, sizeof(*grown), growth_compare);
    return count;
}

void baseline_print_growth(const struct baseline *baseline, const Wire__WatchReport *report,
                           FILE *out)
{
    const json_t *rows = json_object_get(baseline->document, "at_peak");
    struct growth *grown = calloc(report->n_at_peak + 1, sizeof(*grown));
    const size_t count = grown && json_is_array(rows) ? growth_find(grown, rows, report) : 0;
    uint64_t rest = 0;

    if (count)
        fputs("What grew, at the peak:\n", out);
    else if (grown && json_is_array(rows))
        fputs("No buffer or image grew at the peak.\n", out);
    else if (grown)
        fputs("The baseline lists no buffers or images, so what grew cannot be named.\n", out);

    for (size_t i = 0; i < min_u64(count, GROWTH_SHOWN); i++) {
        const char *name = grown[i].now->name;
        const char *quote = *name ? "\"" : "";
        const uint64_t before = grown[i].count_before;
        const uint64_t now = grown[i].now->count;
        fprintf(out, "  %11s  %s%s%s, %s: %s\n",
                format_text("+%s", format_size(grown[i].bytes).text).text, quote,
                *name ? name : "unnamed", quote, resource_kind_title(grown[i].now->kind),
                before == now ? format_text("still %" PRIu64 ", but larger", now).text
                              : format_text("from %" PRIu64 " to %" PRIu64, before, now).text);
    }
    for (size_t i = GROWTH_SHOWN; i < count; i++)
        rest += grown[i].bytes;
    if (rest)
        fprintf(out, "  %11s  under %s\n", format_text("+%s", format_size(rest).text).text,
                format_plural(count - GROWTH_SHOWN, "more name", "more names").text);
    free(grown);
}
