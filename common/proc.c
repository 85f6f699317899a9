#include "common/proc.h"

#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /* Fields of /proc/PID/stat, numbered as in proc(5). */
    STAT_STATE = 3,
    STAT_PARENT = 4,
    STAT_START_TICKS = 22,
};

ssize_t proc_read(char *text, size_t size, int folder, const char *path, ...)
{
    char name[512]; /* not PATH_MAX: the layer may call this on a small stack */

    TEXT_FORMAT(name, path);

    text[0] = '\0';
    const int fd = openat(folder, name, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;

    /* The kernel makes these files in one piece, so one read gives all that fits. */
    ssize_t length = read(fd, text, size - 1);
    if (length < 0)
        length = -errno;
    else
        text[length] = '\0';
    close(fd);
    return length;
}

char *proc_read_whole(uint32_t pid, const char *name, size_t *size)
{
    char path[64], chunk[8192];
    char *text = NULL;

    snprintf(path, sizeof(path), "/proc/%" PRIu32 "/%s", pid, name);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return NULL;

    FILE *copy = open_memstream(&text, size);
    for (ssize_t length; copy && (length = read(fd, chunk, sizeof(chunk))) > 0;)
        fwrite(chunk, 1, (size_t)length, copy);
    if (copy)
        fclose(copy);
    close(fd);
    return text;
}

/* "PID (NAME) STATE PARENT ...", where NAME may hold anything, brackets and spaces too. */
struct proc_stat proc_parse_stat(const char *text)
{
    const char *name = strstr(text, " ("), *name_end = strrchr(text, ')');
    const char *fields[STAT_START_TICKS + 1];
    const char *at = name && name_end > name ? name_end : NULL;

    for (size_t field = STAT_STATE; field <= STAT_START_TICKS; field++) {
        if (!at || !(at = strchr(at, ' ')))
            return (struct proc_stat){0};
        fields[field] = ++at;
    }

    struct proc_stat stat = {
        .pid = (uint32_t)strtoul(text, NULL, 10),
        .parent = (uint32_t)strtoul(fields[STAT_PARENT], NULL, 10),
        .state = *fields[STAT_STATE],
        .start_ticks = strtoull(fields[STAT_START_TICKS], NULL, 10),
    };
    name += strlen(" (");
    snprintf(stat.name, sizeof(stat.name), "%.*s", (int)(name_end - name), name);
    return stat;
}

struct proc_stat proc_read_stat(uint32_t pid)
{
    char text[1024];

    proc_read(text, sizeof(text), AT_FDCWD, "/proc/%" PRIu32 "/stat", pid);
    return proc_parse_stat(text);
}

/* The kernel escapes a newline in the process's name, so no name can pass for a key. */
static const char *status_value(const char *text, const char *key)
{
    const char *line = strstr(text, key);
    return line ? line + strlen(key) : "";
}

struct proc_status proc_read_status(uint32_t pid)
{
    char text[8192]; /* its groups come before most of what is wanted */

    proc_read(text, sizeof(text), AT_FDCWD, "/proc/%" PRIu32 "/status", pid);
    return (struct proc_status){
        .state = *status_value(text, "\nState:\t"),
        .parent = (uint32_t)strtoul(status_value(text, "\nPPid:"), NULL, 10),
        .threads = (uint32_t)strtoul(status_value(text, "\nThreads:"), NULL, 10),
        .mapped_kib = strtoull(status_value(text, "\nVmSize:"), NULL, 10),
    };
}

int64_t proc_read_clock_offset(uint32_t pid)
{
    char text[256];
    char *nanoseconds;

    if (pid)
        proc_read(text, sizeof(text), AT_FDCWD, "/proc/%" PRIu32 "/timens_offsets", pid);
    else
        proc_read(text, sizeof(text), AT_FDCWD, "/proc/self/timens_offsets");
    /* "monotonic SECONDS NANOSECONDS" comes first. */
    const int64_t seconds = strtoll(text + strcspn(text, " "), &nanoseconds, 10);
    return (int64_t)((uint64_t)seconds * NS_PER_S + strtoull(nanoseconds, NULL, 10));
}

void proc_read_boot_id(char id[BOOT_ID_SIZE])
{
    proc_read(id, BOOT_ID_SIZE, AT_FDCWD, "/proc/sys/kernel/random/boot_id");
}
