#include "client/ctl/commands/run/descendants.h"

#include "common/proc.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <unistd.h>

enum {
    GENERATIONS_MAX = 256,
};

/* An ancestor that ends meanwhile hands its children on, so the climb then starts again. */
static bool descends(const struct descendants *descendants, uint32_t pid)
{
    uint32_t ancestor = pid;

    for (uint32_t step = 0; step < GENERATIONS_MAX && ancestor; step++) {
        for (size_t i = 0; i < descendants->excluded_count; i++)
            if (ancestor == descendants->excluded[i])
                return false;
        const struct proc_status status = proc_read_status(ancestor);
        if (status.state)
            ancestor = status.parent;
        else if (ancestor != pid)
            ancestor = pid;
        else
            return false;
        if (ancestor == descendants->self)
            return true;
    }
    return false;
}

/* False without memory. */
static bool descendants_note(struct descendants *descendants, uint32_t pid, uint64_t inode)
{
    struct listed_process *process =
        map_find(&descendants->all, pid) ?: map_find(&descendants->strangers, pid);

    if (!process || process->inode != inode) {
        map_remove(&descendants->all, pid);
        map_remove(&descendants->strangers, pid);
        process = descendants->listings > 1 && descends(descendants, pid)
                      ? map_obtain(&descendants->all, pid, descendants->size)
                      : map_obtain(&descendants->strangers, pid, sizeof(*process));
        if (!process)
            return false;
    }
    process->inode = inode;
    process->listing = descendants->listings;
    return true;
}

static void drop_ended(struct map *processes, uint64_t listing)
{
    map_for_each (struct listed_process, process, processes)
        if (process->listing != listing)
            map_remove(processes, process->entry.key);
}

static uint32_t read_last_pid(void)
{
    char text[16];

    proc_read(text, sizeof(text), AT_FDCWD, "/proc/sys/kernel/ns_last_pid");
    return (uint32_t)strtoul(text, NULL, 10);
}

bool descendants_may_be_more(const struct descendants *descendants)
{
    return !descendants->last_pid || read_last_pid() != descendants->last_pid;
}

int descendants_update(struct descendants *descendants)
{
    descendants->last_pid = read_last_pid();
    DIR *proc = opendir("/proc");
    if (!proc)
        return -errno;

    bool whole = true;
    descendants->listings++;
    for (const struct dirent *entry; whole && (entry = readdir(proc));) {
        const uint32_t pid = (uint32_t)strtoul(entry->d_name, NULL, 10);
        whole = !pid || descendants_note(descendants, pid, entry->d_ino);
    }
    closedir(proc);
    drop_ended(&descendants->all, descendants->listings);
    drop_ended(&descendants->strangers, descendants->listings);
    return whole ? (int)descendants->all.index.count : -ENOMEM;
}

int descendants_init(struct descendants *descendants, size_t size)
{
    char self[16] = "";

    *descendants = (struct descendants){.size = size};
    map_init(&descendants->all);
    map_init(&descendants->strangers);
    if (readlink("/proc/self", self, sizeof(self) - 1) < 0)
        return -errno;
    descendants->self = (uint32_t)strtoul(self, NULL, 10);
    /* In the first listing, every process is a stranger. */
    return descendants_update(descendants);
}

/* /proc may belong to an outer namespace, where a child has another pid. */
static uint32_t pid_in_proc(pid_t child)
{
    char info[1024];
    const int pidfd = pidfd_open(child, 0);

    proc_read(info, sizeof(info), AT_FDCWD, "/proc/self/fdinfo/%d", pidfd);
    if (pidfd >= 0)
        close(pidfd);
    const char *line = strstr(info, "\nPid:");
    return line ? (uint32_t)strtoul(line + strlen("\nPid:"), NULL, 10) : (uint32_t)child;
}

void descendants_exclude(struct descendants *descendants, pid_t child)
{
    if (child > 0 && descendants->excluded_count < DESCENDANTS_EXCLUDED_MAX)
        descendants->excluded[descendants->excluded_count++] = pid_in_proc(child);
}

void descendants_clear(struct descendants *descendants)
{
    map_clear(&descendants->all);
    map_clear(&descendants->strangers);
}
