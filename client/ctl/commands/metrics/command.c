/* vkmemctl metrics: the figures for Prometheus, once or over HTTP. */
#include "client/ctl/commands/metrics/exporter.h"
#include "client/ctl/commands/metrics/families.h"
#include "client/ctl/commands/metrics/labels.h"
#include "client/ctl/output/emitter.h"
#include "client/ctl/output/outfile.h"
#include "client/lib/query.h"

#include <errno.h>
#include <string.h>

enum {
    OPTION_LISTEN,
    OPTION_OUTPUT,
    OPTION_LABEL,
    OPTION_PIDS
};

static const struct value_type value_label = {.name = "LABEL", .choice = labels_choice};

static uint32_t wanted_labels(const struct invocation *invocation)
{
    uint32_t wanted = invocation->options[OPTION_PIDS].given ? 1U << LABEL_PID : 0;

    value_for_each (label, &invocation->options[OPTION_LABEL])
        wanted |= 1U << label->number;
    return wanted;
}

static int metrics_print_once(const struct invocation *invocation, FILE *out)
{
    SCOPED_REPLY(reply);

    if (query_fresh_snapshot(invocation->connection, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    json_t *document = families_collect(reply->snapshot, wanted_labels(invocation));
    int error = document ? 0 : -ENOMEM;
    if (document && invocation->json) {
        struct emitter json = emitter_begin();
        emitter_json(&json, "metrics", json_incref(json_object_get(document, "metrics")));
        error = emitter_print(&json, out);
    } else if (document) {
        families_print(out, document);
    }
    json_decref(document);
    return error ? command_fail("out of memory") : EXIT_SUCCESS;
}

static int metrics_save(const struct invocation *invocation, const char *path)
{
    struct outfile *file;
    int error = outfile_open(&file, path);

    if (!error && metrics_print_once(invocation, outfile_stream(file)) != EXIT_SUCCESS) {
        outfile_discard(file);
        return EXIT_FAILURE;
    }
    if (!error)
        error = outfile_commit(file);
    if (error)
        return command_fail("cannot write %s: %s. Give another file to -o", path, strerror(-error));
    return EXIT_SUCCESS;
}

static int metrics_run(const struct invocation *invocation)
{
    const struct value *listen = &invocation->options[OPTION_LISTEN];
    const struct value *output = &invocation->options[OPTION_OUTPUT];

    if (listen->given && (output->given || invocation->json))
        return command_usage_error(invocation->command, "--listen cannot go with %s",
                                   output->given ? "--output" : "--json");
    if (listen->given)
        return exporter_serve(invocation->connection, listen->text, wanted_labels(invocation));
    return output->given ? metrics_save(invocation, output->text)
                         : metrics_print_once(invocation, stdout);
}

const struct command command_metrics = {
    .name = "metrics",
    .summary = "Print or serve the figures for Prometheus",
    .usage = "[OPTION]...",
    .description = "Prints the text format once. With --listen it serves /metrics until stopped,\n"
                   "and reports vkmem_up 0 while the daemon does not answer.",
    .example = "vkmemctl metrics --listen 9842\n"
               "vkmemctl metrics --listen 0.0.0.0:9842 --label container,pod\n"
               "vkmemctl metrics -o /var/lib/prometheus/node-exporter/vkmem.prom",
    .options =
        {
            [OPTION_LISTEN] = {"listen", 0, &exporter_value_endpoint, "serve over HTTP"},
            [OPTION_OUTPUT] = {"output", 'o', &value_file, "replace this file in one step"},
            [OPTION_LABEL] = {"label", 0, &value_label, "add these labels to the processes' series",
                              .list = true},
            [OPTION_PIDS] = {"pids", 0, NULL, "the same as --label pid"},
        },
    .json = true,
    .run = metrics_run,
};
