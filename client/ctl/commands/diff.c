/* vkmemctl diff: what changed between two reports. */
#include "client/ctl/input/command.h"
#include "client/ctl/report/comparison.h"

static int diff_print(const struct invocation *invocation, const struct comparison *comparison)
{
    for (size_t i = 0; i < comparison->warning_count; i++)
        command_note("%s", comparison->warnings[i]);
    if (!invocation->json) {
        comparison_print(comparison, stdout);
        return EXIT_SUCCESS;
    }
    struct emitter out = emitter_begin();
    comparison_put(comparison, &out);
    return command_print_json(&out);
}

static int diff_run(const struct invocation *invocation)
{
    json_t *old = document_read(invocation->operands[OLD].text, "old report");
    json_t *new = old ? document_read(invocation->operands[NEW].text, "new report") : NULL;
    struct comparison comparison;
    int status = EXIT_FAILURE;

    if (new) {
        status = comparison_init(&comparison, old, new) ? diff_print(invocation, &comparison)
                                                        : command_fail("out of memory");
        comparison_clear(&comparison);
    }
    json_decref(old);
    json_decref(new);
    return status;
}

const struct command command_diff = {
    .name = "diff",
    .summary = "Show what changed between two reports of run or attach",
    .usage = "[OPTION]... OLD.json NEW.json",
    .description =
        "Compares the totals, each program, and the buffers and images at the two peaks.\n"
        "If both reports were made with --stacks, it names the code that grew.",
    .example = "vkmemctl diff before.json after.json",
    .operands = {{&value_file}, {&value_file}},
    .json = true,
    .run = diff_run,
};
