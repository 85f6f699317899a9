#include "tests/support/internal.h"

#define JQ_PRELUDE                                                                                 \
    "def KiB: 1024; def MiB: 1024 * KiB; def GiB: 1024 * MiB; "                                    \
    "def process($pid): [.processes[] | select(.pid == $pid)] | "                                  \
    "if length == 1 then .[0] else error(\"\\(length) processes have pid \\($pid)\") end; "

static struct process *jq(const char *document, const char *filter)
{
    const char *path = harness_path("document.json");
    harness_write(path, document);
    return process_run("jq", "--raw-output", "--compact-output",
                       harness_format(JQ_PRELUDE "%s", filter), path);
}

static bool gave_true(struct process *run)
{
    return run->status == 0 && strcmp(process_output(run), "true\n") == 0;
}

/* JSON or a filter, with false in place of each null. */
static const char *without_nulls(const char *text)
{
    char *copy = harness_format("%*s", 2 * (int)strlen(text), ""), *end = copy;
    bool in_string = false;

    for (; *text; text++) {
        if (!in_string && strncmp(text, "null", strlen("null")) == 0) {
            end = stpcpy(end, "false");
            text += strlen("null") - 1;
            continue;
        }
        in_string ^= *text == '"';
        if (*text == '\\' && text[1])
            *end++ = *text++;
        *end++ = *text;
    }
    *end = '\0';
    return copy;
}

/*
 * To jq, a missing member is null. So a filter that speaks of null is tried once more, with false
 * for null in both it and the document. Only a member that is missing is still null then.
 */
static struct process *jq_strictly(const char *document, const char *filter)
{
    struct process *run = jq(document, filter);
    const char *strict = without_nulls(filter);

    return gave_true(run) && strcmp(strict, filter) != 0 ? jq(without_nulls(document), strict)
                                                         : run;
}

bool json_holds(const char *document, const char *filter)
{
    return gave_true(jq_strictly(document, filter));
}

static _Noreturn void fail_filter(const char *document, const char *filter, struct process *run)
{
    harness_fail("%s\nThe filter: %s\nIt gave: %s%s", document, filter, process_output(run),
                 process_errors(run));
}

void assert_json(const char *document, const char *filter, ...)
{
    FORMAT_ARGUMENTS(program, filter);
    struct process *run = jq_strictly(document, program);
    if (!gave_true(run))
        fail_filter(document, program, run);
}

const char *json_query(const char *document, const char *filter, ...)
{
    FORMAT_ARGUMENTS(program, filter);
    struct process *run = jq(document, program);
    if (run->status != 0)
        fail_filter(document, program, run);
    const char *output = process_output(run);
    return harness_format("%.*s", *output ? (int)strlen(output) - 1 : 0, output);
}

const char *expect_within(unsigned ms, const char *command, const char *filter, ...)
{
    FORMAT_ARGUMENTS(program, filter);
    struct arguments arguments = {0};
    arguments_add(&arguments, ARGV(VKMEMCTL));
    for (char *rest = harness_format("%s --json", command); rest;)
        arguments_add(&arguments, ARGV(strsep(&rest, " ")));

    for (struct patience patience = patience_begin(ms);; patience_pause(&patience)) {
        bool last = clock_ns(CLOCK_MONOTONIC) >= patience.deadline_ns;
        struct process *query = process_runv(arguments.values);
        const char *document = process_output(query);
        struct process *run = query->status == 0 ? jq_strictly(document, program) : NULL;
        if (run && gave_true(run))
            return document;

        const int jq_syntax_error = 3;
        if (last || (run && run->status == jq_syntax_error)) {
            daemon_describe();
            process_describe(query);
            if (run)
                fail_filter("", program, run);
            harness_fail("vkmemctl failed");
        }
    }
}
