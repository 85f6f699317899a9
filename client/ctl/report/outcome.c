#include "client/ctl/report/outcome.h"

#include "common/format.h"
#include "common/naming.h"
#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

void outcome_set_command(struct outcome *outcome, char *const *argv, int wait_status)
{
    char command[NAMING_COMMAND_SIZE];
    char label[OUTCOME_TEXT_SIZE];
    size_t length = (size_t)snprintf(command, sizeof(command), "%s", argv[0]);

    for (char *const *word = argv + 1; *word && length < sizeof(command); word++)
        length += (size_t)snprintf(command + length, sizeof(command) - length, " %s", *word);
    naming_label(label, sizeof(label), basename(argv[0]), command);
    text_clean(outcome->label, sizeof(outcome->label), label);
    outcome->status = exit_status_of(wait_status);
    outcome->signal = WIFSIGNALED(wait_status) ? WTERMSIG(wait_status) : 0;
}

const Wire__Sampled *outcome_only_sampled(const struct outcome *outcome)
{
    return outcome->report->processes ? NULL : outcome->report->sampled;
}

uint64_t outcome_heap_size(const struct outcome *outcome, const Wire__HeapPeak *heap)
{
    return outcome->vram && heap->device_local ? min_u64(heap->size, outcome->vram) : heap->size;
}

void outcome_init(struct outcome *outcome, const Wire__WatchReport *report)
{
    *outcome = (struct outcome){.report = report, .status = -1};
    if (report->attached)
        text_clean(outcome->label, sizeof(outcome->label), report->attached->label);

    if (report->blind_spots & WIRE__BLIND_SPOT__BLIND_SPOT_REFUSED)
        outcome_add_blind_spot(outcome, "the daemon refused a connection that may have been a "
                                        "descendant's. See the daemon's log");
    if (report->blind_spots & WIRE__BLIND_SPOT__BLIND_SPOT_UNSENT)
        outcome_add_blind_spot(outcome, "a process ended before it could send all that it did, "
                                        "because the daemon was stopped or too busy");
    if (report->blind_spots & WIRE__BLIND_SPOT__BLIND_SPOT_UNREAD)
        outcome_add_blind_spot(outcome, "the daemon is too busy to read all that is sent to it");
    if ((report->blind_spots & WIRE__BLIND_SPOT__BLIND_SPOT_LIMIT) ||
        (report->incomplete && !outcome->blind_spot_count))
        outcome_add_blind_spot(outcome, "the figures are incomplete, as when a limit of the daemon "
                                        "is passed. See the daemon's log");
}

void outcome_add_blind_spot(struct outcome *outcome, const char *format, ...)
{
    char text[OUTCOME_TEXT_SIZE];

    if (outcome->blind_spot_count == OUTCOME_BLIND_SPOTS_MAX)
        return;
    TEXT_FORMAT(text, format);
    text_clean(outcome->blind_spots[outcome->blind_spot_count++], OUTCOME_TEXT_SIZE, text);
}

bool outcome_lists(const struct outcome *outcome, uint32_t pid)
{
    for (size_t i = 0; i < outcome->report->n_pids; i++)
        if (outcome->report->pids[i] == pid)
            return true;
    return false;
}

void outcome_add_outages(struct outcome *outcome, const struct outage_table *table)
{
    const struct outage *example = NULL;
    uint64_t count = table ? table->overflows : 0;

    for (size_t i = 0; table && i < OUTAGES_MAX; i++) {
        count += table->outages[i].pid != 0;
        example = example ?: table->outages[i].pid ? &table->outages[i] : NULL;
    }
    /* The daemon knows of a process that it was too slow for. */
    if (!count || (outcome->report->blind_spots & WIRE__BLIND_SPOT__BLIND_SPOT_UNSENT))
        return;

    const uint32_t pid = example ? example->pid : 0;
    outcome->has_outage = true;
    outcome_add_blind_spot(
        outcome, "%s%s %s",
        example ? format_text("%.*s (pid %" PRIu32 ")", OUTAGE_NAME_SIZE, example->name, pid).text
                : "a process",
        count > 1 ? format_text(" and %" PRIu64 " more", count - 1).text : "",
        outcome_lists(outcome, pid) ? "could not send all that it did. It may have closed its "
                                      "descriptors, and been unable to connect again"
                                    : OUTCOME_UNREACHED);
}

const char *outcome_doubt(const struct outcome *outcome)
{
    if (outcome->report->doubt == WIRE__DOUBT__DOUBT_DEATH)
        return "it is not known whether one process had ended when another allocated";
    if (outcome->report->doubt == WIRE__DOUBT__DOUBT_FOLDED)
        return "one process allocated too fast for each event to be sent, while others ran";
    return "one process was heard from too late to put its allocations in order";
}

const char *outcome_resource_doubt(const struct outcome *outcome)
{
    if (!outcome->report->detailed)
        return "the daemon is too old to follow buffers and images";
    if (!outcome->report->resources_followed)
        return "buffers and images were not followed, as with VKMEM_RESOURCES=0 or an old layer";
    if (outcome->report->resources_incomplete)
        return "some buffers or images went unrecorded, being too many, too short-lived, or of a "
               "type that is not followed";
    return NULL;
}
