/* vkmemctl android: our figures in the shapes that Android's tools give them. */
#include "client/ctl/commands/android/android.h"
#include "client/ctl/input/process.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/util.h"

static const struct format {
    const char *name;
    android_format *print;
    bool takes_pid;
} formats[] = {
    {"gpumem", gpumem_print, false},
    {"dmabuf", dmabuf_print, true},
    {"memtrack", memtrack_print, true},
};

static const char *format_choice(size_t number)
{
    return number < ARRAY_SIZE(formats) ? formats[number].name : NULL;
}

static const struct value_type value_format = {
    .name = "FORMAT", .obvious = true, .choice = format_choice};

static int android_run(const struct invocation *invocation)
{
    const struct format *format = &formats[invocation->operands[0].number];
    struct value pid = invocation->operands[1];

    if (pid.given && !format->takes_pid)
        return command_usage_error(invocation->command, "%s takes no PROCESS", format->name);
    if (pid.number == VALUE_NAMED) {
        uint32_t found;
        const int status = process_find(invocation, &pid, &found);
        if (status)
            return status;
        pid.number = found;
    }

    SCOPED_REPLY(reply);
    if (query_fresh_snapshot(invocation->connection, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    const int status = format->print(invocation, reply->snapshot, &pid);
    /* Android's formats have no room for these notes. */
    const uint64_t sampled = android_count_sampled(reply->snapshot, pid.number);
    if (sampled && !status && !invocation->json)
        command_note("some figures of %s are sampled, and may be a few seconds old",
                     format_plural(sampled, "process", "processes").text);
    if (reply->snapshot->incomplete)
        command_note("warning: a user is past the daemon's limits, so figures may be too low");
    return status;
}

const struct command command_android = {
    .name = "android",
    .summary = "Show the figures in Android's formats",
    .usage = "[OPTION]... gpumem|dmabuf|memtrack [PROCESS]",
    .description =
        "gpumem is the text of 'dumpsys gpu --gpumem': totals for each GPU and process.\n"
        "dmabuf is the table of dmabuf_dump: the buffers that can be shared.\n"
        "memtrack gives the GL and GRAPHICS figures of the memtrack HAL, for which\n"
        "pid 0 means all private memory.",
    .example = "vkmemctl android gpumem\nvkmemctl android memtrack 0 --json",
    .operands = {{&value_format, false}, {&value_process_or_zero, true}},
    .json = true,
    .run = android_run,
};
