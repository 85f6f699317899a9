#include "client/ctl/commands/run/outcome.h"

#include "common/naming.h"
#include "common/text.h"

#include <string.h>

static void outcome_name(struct outcome *outcome)
{
    char command[NAMING_COMMAND_SIZE];
    char label[OUTCOME_TEXT_SIZE];
    size_t length = (size_t)snprintf(command, sizeof(command), "%s", outcome->argv[0]);

    for (char **word = outcome->argv + 1; *word && length < sizeof(command); word++)
        length += (size_t)snprintf(command + length, sizeof(command) - length, " %s", *word);
    naming_label(label, sizeof(label), basename(outcome->argv[0]), command);
    text_clean(outcome->label, sizeof(outcome->label), label);
}

void outcome_init(struct outcome *outcome, const Wire__WatchReport *report, char **argv, int status)
{
    *outcome = (struct outcome){.report = report, .argv = argv, .status = status};
    outcome_name(outcome);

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
        return "some buffers or images went unrecorded, being too many or too short-lived";
    return NULL;
}
