#include "client/ctl/report/document.h"

#include "client/ctl/input/command.h"
#include "client/ctl/input/json_file.h"
#include "client/ctl/report/json.h"
#include "common/format.h"
#include "common/util.h"

#include <string.h>

#define REMEDY "Give a file that 'vkmemctl run --report' wrote"

/* Some tools write every number with a point. */
static int64_t figure_of(const json_t *value)
{
    const double real = json_number_value(value);

    if (!json_is_number(value) || real < 0)
        return -1;
    if (json_is_integer(value))
        return json_integer_value(value);
    return real < 0x1p63 && (double)(int64_t)real == real ? (int64_t)real : -1;
}

int64_t document_figure(const json_t *object, const char *key)
{
    return figure_of(json_object_get(object, key));
}

const char *document_text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

const json_t *document_list(const json_t *object, const char *key)
{
    const json_t *list = json_object_get(object, key);
    return json_is_array(list) ? list : NULL;
}

const json_t *document_site(const json_t *document, const json_t *row)
{
    return json_array_get(document_list(document, "sites"), (size_t)document_figure(row, "site"));
}

size_t document_site_depth(const json_t *site)
{
    return json_array_size(document_list(site, "frames"));
}

struct frame document_frame(const json_t *document, const json_t *site, size_t index)
{
    const int64_t number = figure_of(json_array_get(document_list(site, "frames"), index));
    const json_t *frame = json_array_get(document_list(document, "frames"), (size_t)number);

    return (struct frame){frame ? document_text(frame, "function") : "[unknown]",
                          document_text(frame, "location")};
}

/* Version 1.1 listed each process instead, the highest peak first. */
json_t *document_programs(const json_t *document)
{
    const json_t *rows =
        document_list(document, "programs") ?: document_list(document, "processes");
    json_t *programs = rows ? json_object() : NULL;

    for (size_t i = 0; programs && i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        const char *label = document_text(row, "command");
        if (document_figure(row, "peak") >
            document_figure(json_object_get(programs, label), "peak"))
            json_object_set(programs, label, row);
    }
    return programs;
}

/* Other commands' documents have a `peak` too. A report may have been cut down to its figures. */
static bool is_report(const json_t *document)
{
    static const char *const figures[] = {"peak", "bound_peak", "sampled_peak", "at_peak",
                                          "programs"};
    size_t count = 0;

    for (size_t i = 0; i < ARRAY_SIZE(figures); i++)
        count += json_object_get(document, figures[i]) != NULL;
    return (json_object_get(document, "peak") || json_object_get(document, "programs")) &&
           (json_object_get(document, "process_count") || json_object_size(document) == count);
}

static bool is_unknown(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return !value || json_is_null(value);
}

static bool block_is_valid(const json_t *row)
{
    return document_figure(row, "count") >= 0 && document_figure(row, "size") >= 0 &&
           (is_unknown(row, "name") || json_is_string(json_object_get(row, "name")));
}

static bool group_is_valid(const json_t *row)
{
    return block_is_valid(row) && json_is_string(json_object_get(row, "kind"));
}

static bool program_is_valid(const json_t *row)
{
    return document_figure(row, "peak") >= 0 &&
           (is_unknown(row, "bound_peak") || document_figure(row, "bound_peak") >= 0);
}

static bool list_is_valid(const json_t *rows, bool (*row_is_valid)(const json_t *row))
{
    bool valid = json_is_array(rows);

    for (size_t i = 0; valid && i < json_array_size(rows); i++)
        valid = row_is_valid(json_array_get(rows, i));
    return valid;
}

struct fault {
    char text[128]; /* empty: there is none */
};

static struct fault member_fault(const char *key, const char *expected)
{
    struct fault fault;

    snprintf(fault.text, sizeof(fault.text), "its \"%s\" is not %s", key, expected);
    return fault;
}

static struct fault document_fault(const json_t *document)
{
    static const char *const sizes[] = {"bound_peak", "sampled_peak", "device_local", "leaked"};
    static const struct {
        const char *key;
        bool (*row_is_valid)(const json_t *row);
        const char *expected;
    } lists[] = {
        {"at_peak", group_is_valid, "a list of names, kinds, counts and sizes"},
        {"groups", group_is_valid, "a list of names, kinds, counts and sizes"},
        {"blocks", block_is_valid, "a list of names, counts and sizes"},
        {"programs", program_is_valid, "a list of commands and peaks"},
        {"processes", program_is_valid, "a list of commands and peaks"},
    };

    if (!is_report(document))
        return (struct fault){"it is no report of vkmemctl run"};
    if (json_object_get(document, "peak") && document_figure(document, "peak") < 0)
        return member_fault("peak", "a number of bytes");
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
        if (!is_unknown(document, sizes[i]) && document_figure(document, sizes[i]) < 0)
            return member_fault(sizes[i], "a number of bytes");
    for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
        if (!is_unknown(document, lists[i].key) &&
            !list_is_valid(json_object_get(document, lists[i].key), lists[i].row_is_valid))
            return member_fault(lists[i].key, lists[i].expected);
    return (struct fault){""};
}

json_t *document_read(const char *path, const char *role)
{
    char unreadable[JSON_FILE_FAULT_SIZE];
    json_t *document = json_file_read(path, JSON_REJECT_DUPLICATES, unreadable);

    if (!document) {
        command_fail("the %s %s %s. " REMEDY, role, path, unreadable);
        return NULL;
    }
    const struct fault fault = document_fault(document);
    if (!*fault.text)
        return document;
    command_fail("cannot use the %s %s: %s. " REMEDY, role, path, fault.text);
    json_decref(document);
    return NULL;
}

json_t *document_of_outcome(const struct outcome *outcome)
{
    struct emitter out = report_to_json(outcome);
    json_t *document = emitter_to_tree(&out);

    if (!document)
        command_fail("out of memory");
    return document;
}
