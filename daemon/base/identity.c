#include "daemon/base/identity.h"

#include "common/naming.h"
#include "common/proc.h"
#include "common/text.h"
#include "common/util.h"

#include <fcntl.h>
#include <inttypes.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    ID_LENGTH = 64,
    SHORT_ID_LENGTH = 12,
    PART_SIZE = 256,
    CGROUPS_SIZE = 64 * 1024, /* 16 hierarchies, each with the longest path */
};

/* What a process's cgroups say of it. */
struct cgroup_names {
    char unit[PART_SIZE], container[PART_SIZE], pod[PART_SIZE], job[PART_SIZE];
};

static char nothing[] = "";

/* What follows `prefix`, or NULL if `text` does not start with it. */
static const char *after(const char *text, const char *prefix)
{
    return text_take(&text, prefix) ? text : NULL;
}

static bool has_suffix(const char *part, const char *suffix)
{
    const char *last = strrchr(part, '.');
    return last && strcmp(last, suffix) == 0;
}

static bool is_id(const char *text)
{
    return strspn(text, "0123456789abcdef") == ID_LENGTH;
}

/* Copies a name out of a unit's, in which systemd writes "-" as "\x2d". */
static void name_unescape(char *out, const char *name)
{
    const char *end = strrchr(name, '.');

    while (name < end) {
        const char *rest = after(name, "\\x2d");
        *out++ = (char)(rest ? '-' : *name);
        name = rest ? rest : name + 1;
    }
    *out = '\0';
}

/* ID, ENGINE-ID, ENGINE-ID.scope or SLICE:ENGINE:ID; or a container that has a name. */
static void container_parse(char *out, const char *part)
{
    const char *name;

    if ((name = after(part, "lxc.payload."))) {
        snprintf(out, PART_SIZE, "%s", name);
    } else if (((name = after(part, "systemd-nspawn@")) && has_suffix(part, ".service")) ||
               ((name = after(part, "machine-")) && has_suffix(part, ".scope") &&
                !after(name, "qemu\\x2d"))) {
        name_unescape(out, name);
    } else if (!strstr(part, "-conmon-")) { /* which watches a container from outside */
        for (const char *id = part; *id; id++)
            if ((id == part || id[-1] == '-' || id[-1] == ':') && is_id(id))
                snprintf(out, PART_SIZE, "%.*s", SHORT_ID_LENGTH, id);
    }
}

/* podUID, or kubepods-CLASS-podUID.slice with "_" for each "-" of the UID. */
static void pod_parse(char *out, const char *part)
{
    const char *in_slice = strstr(part, "-pod");
    const char *uid = in_slice ? in_slice + strlen("-pod") : after(part, "pod");
    const size_t length = uid ? strspn(uid, "0123456789abcdef-_") : 0;

    for (size_t i = 0; i < length; i++)
        out[i] = (char)(uid[i] == '_' ? '-' : uid[i]);
    out[length] = '\0';
}

static void job_parse(char *out, const char *part)
{
    const char *number = after(part, "job_");

    if (number && !number[strspn(number, "0123456789")])
        snprintf(out, PART_SIZE, "%s", number);
}

static void unit_parse(char *out, const char *part)
{
    if (is_id(part))
        snprintf(out, PART_SIZE, "container-%.*s", SHORT_ID_LENGTH, part);
    else if (after(part, "lxc.payload.") || has_suffix(part, ".service") ||
             has_suffix(part, ".scope"))
        snprintf(out, PART_SIZE, "%s", part);
}

/*
 * Fills in what is not yet known. The outermost of each kind counts, since what lies below it is
 * of the process's own choosing; but a user's manager stands only for what is in none of its units.
 */
static void cgroup_names_parse_path(struct cgroup_names *names, char *path, bool names_units)
{
    bool in_kubernetes = false, in_slurm = false, wants_unit = names_units && !names->unit[0];
    char *rest;

    for (const char *part = strtok_r(path, "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        if (strlen(part) >= PART_SIZE)
            return;
        in_kubernetes = in_kubernetes || strstr(part, "kubepods");
        in_slurm = in_slurm || strstr(part, "slurm");
        if (wants_unit) {
            unit_parse(names->unit, part);
            wants_unit = !names->unit[0] || after(names->unit, "user@");
        }
        if (!names->container[0])
            container_parse(names->container, part);
        if (in_kubernetes && !names->pod[0])
            pod_parse(names->pod, part);
        if (in_slurm && !names->job[0])
            job_parse(names->job, part);
    }
}

/* Each line is NUMBER:CONTROLLERS:PATH. Under cgroup v1, Slurm leaves systemd's own line alone. */
static void cgroup_names_read(struct cgroup_names *names, const char *folder)
{
    char text[CGROUPS_SIZE], *rest;

    proc_read(text, sizeof(text), AT_FDCWD, "%s/cgroup", folder);
    for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        const char *controllers = strchr(line, ':');
        char *colon = controllers ? strchr(controllers + 1, ':') : NULL;
        if (colon)
            cgroup_names_parse_path(
                names, colon + 1, after(controllers, "::") || after(controllers, ":name=systemd:"));
    }
}

/* Whether the /proc that `viewer` has mounted is known to show every process to every user. */
static bool proc_is_open_for(const char *proc, const char *viewer)
{
    char path[PART_SIZE];
    bool is_open = false;

    snprintf(path, sizeof(path), "%s/%s/mounts", proc, viewer);
    FILE *mounts = setmntent(path, "re");
    if (!mounts)
        return false;
    /* The last mount in a place covers the others. The kernel leaves out hidepid=off. */
    for (const struct mntent *mount; (mount = getmntent(mounts));)
        if (strcmp(mount->mnt_dir, "/proc") == 0)
            is_open = !hasmntopt(mount, "hidepid");
    endmntent(mounts);
    return is_open;
}

/* `size` is the most that it may take. */
static char *text_keep(const char *text, size_t size)
{
    char clean[NAMING_COMMAND_SIZE];

    text_clean(clean, size, text);
    return (*clean ? strdup(clean) : NULL) ?: nothing;
}

static void text_drop(char **text)
{
    if (*text != nothing)
        free(*text);
    *text = nothing;
}

void identity_set_command(struct identity *identity, const char *command)
{
    text_drop(&identity->command);
    identity->command = text_keep(command, NAMING_COMMAND_SIZE);
}

static void identity_fill(struct identity *identity, const char *folder, const char *command,
                          bool is_open)
{
    struct cgroup_names names = {0};
    char path[PART_SIZE + sizeof("/cmdline")];

    cgroup_names_read(&names, folder);
    snprintf(path, sizeof(path), "%s/cmdline", folder);
    *identity = (struct identity){
        .unit = text_keep(names.unit, PART_SIZE),
        .container = text_keep(names.container, PART_SIZE),
        .pod = text_keep(names.pod, PART_SIZE),
        .job = text_keep(names.job, PART_SIZE),
        .command = text_keep(command, NAMING_COMMAND_SIZE),
        .command_is_public = is_open && access(path, R_OK) == 0,
    };
}

/* systemd may give a service a /proc of its own, so the one that users have is pid 1's. */
static bool proc_is_open(const char *proc)
{
    return proc_is_open_for(proc, "self") && proc_is_open_for(proc, "1");
}

void identity_read_from(struct identity *identity, const char *proc, uint32_t pid,
                        const char *command)
{
    char folder[PART_SIZE];

    snprintf(folder, sizeof(folder), "%s/%" PRIu32, proc, pid);
    identity_fill(identity, folder, command, proc_is_open(proc));
}

void identity_read(struct identity *identity, uint32_t pid, const char *command)
{
    /* A host of containers has thousands of mounts: too many to read for each process. */
    static uint64_t next_check;
    static bool is_open;
    char folder[PART_SIZE];

    if (clock_ns(CLOCK_MONOTONIC) >= next_check) {
        is_open = proc_is_open("/proc");
        next_check = clock_ns(CLOCK_MONOTONIC) + NS_PER_S;
    }
    snprintf(folder, sizeof(folder), "/proc/%" PRIu32, pid);
    identity_fill(identity, folder, command, is_open);
}

void identity_clear(struct identity *identity)
{
    text_drop(&identity->unit);
    text_drop(&identity->container);
    text_drop(&identity->pod);
    text_drop(&identity->job);
    text_drop(&identity->command);
    identity->command_is_public = false;
}
