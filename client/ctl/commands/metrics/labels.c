#include "client/ctl/commands/metrics/labels.h"

#include "common/format.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define HEX "[0-9a-f]"
#define HEX4 HEX HEX HEX HEX
#define HEX12 HEX4 HEX4 HEX4
#define UUID HEX4 HEX4 "-" HEX4 "-" HEX4 "-" HEX4 "-" HEX12

enum {
    UNIT_SIZE = 256,
    UUID_LENGTH = 36,
};

const char *labels_choice(size_t label)
{
    static const char *const choices[LABEL_COUNT] = {"pid", "container", "pod", "job"};
    return label < LABEL_COUNT ? choices[label] : NULL;
}

static bool matches(const char *text, const char *pattern)
{
    return fnmatch(pattern, text, FNM_NOESCAPE) == 0;
}

/* Cuts off a last word, after "-", that is a number in any base. Returns whether it did. */
static bool stem_cut_number(char *stem)
{
    char *dash = strrchr(stem, '-');

    if (!dash || matches(dash + 1, "*[!0-9a-f]*"))
        return false;
    *dash = '\0';
    return true;
}

/* Takes out of a unit's name, given without its suffix, whatever differs with each launch. */
static void stem_generalise(char *stem, bool is_scope)
{
    char *instance = strchr(stem, '@');

    if (matches(stem, is_scope ? "run-*" : "run-[pru]" HEX "*") &&
        (is_scope || strpbrk(stem, "0123456789"))) {
        stem[strlen("run")] = '\0'; /* systemd-run */
    } else if (is_scope && matches(stem, "session-*")) {
        stem[strlen("session")] = '\0'; /* a login */
    } else if (instance) {
        /* A launch from a desktop or over D-Bus, or one connection to a socket such as sshd's. */
        const bool launched = matches(stem, "app-*") || matches(stem, "dbus-*");
        if (matches(instance, "@" HEX4 HEX4 "*") || matches(instance, "@[0-9]*-*") ||
            (launched && !matches(instance, "@*[!0-9a-f]*")))
            instance[1] = '\0';
        if (matches(stem, "dbus-:*-*@")) {
            const char *name = strchr(stem + strlen("dbus-"), '-');
            memmove(stem + strlen("dbus"), name, strlen(name) + 1);
        }
    } else if (matches(stem, "?*[-.]" UUID)) {
        stem[strlen(stem) - UUID_LENGTH - 1] = '\0'; /* a terminal's tab, or a snap */
    } else if (matches(stem, "*-" HEX12 "*") || (is_scope && matches(stem, "app-*"))) {
        stem_cut_number(stem); /* a container's id, or a desktop's pid */
    } else if (is_scope) {
        while (matches(stem, "*[0-9]") && stem_cut_number(stem))
            continue; /* as in kitty-PID-N */
    }
}

static json_t *unit_label(const char *unit)
{
    const char *suffix = matches(unit, "*.scope") || matches(unit, "*.service")
                             ? strrchr(unit, '.')
                             : unit + strlen(unit);
    char stem[UNIT_SIZE];

    snprintf(stem, sizeof(stem), "%.*s", (int)(suffix - unit), unit);
    stem_generalise(stem, strcmp(suffix, ".scope") == 0);
    return json_sprintf("%s%s", stem, suffix);
}

static const char *if_wanted(uint32_t wanted, enum label label, const char *value)
{
    return wanted & 1U << label && *value ? value : NULL;
}

json_t *labels_of_process(const Wire__Process *process, uint32_t gpu, uint32_t wanted)
{
    const struct formatted pid = format_text("%" PRIu32, process->pid);
    json_t *unit =
        wanted & 1U << LABEL_PID ? json_string(process->unit) : unit_label(process->unit);

    /* Prometheus keeps the name "job" for a label of its own. */
    return json_pack("{ss ss ss so ss* ss* ss* ss*}", "gpu", format_text("%" PRIu32, gpu).text,
                     "name", process->name, "user", format_user(process->uid).text, "unit", unit,
                     "pid", if_wanted(wanted, LABEL_PID, pid.text), "container",
                     if_wanted(wanted, LABEL_CONTAINER, process->container), "pod",
                     if_wanted(wanted, LABEL_POD, process->pod), "slurm_job",
                     if_wanted(wanted, LABEL_JOB, process->job));
}
