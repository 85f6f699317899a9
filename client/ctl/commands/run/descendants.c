#include "client/ctl/commands/run/descendants.h"

#include "common/array.h"
#include "common/proc.h"
#include "common/util.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    GENERATIONS_MAX = 256,
};

static int process_compare(const void *a, const void *b)
{
    return compare_u64(((const struct listed_process *)a)->pid,
                       ((const struct listed_process *)b)->pid);
}

/* Fills in `all` and `count`, with nobody marked. */
static int descendants_list(struct descendants *list)
{
    DIR *proc = opendir("/proc");
    if (!proc)
        return -errno;

    size_t capacity = 0;
    int error = 0;
    for (const struct dirent *entry; !error && (entry = readdir(proc));) {
        const uint32_t pid = (uint32_t)strtoul(entry->d_name, NULL, 10);
        if (pid && !array_reserve(list->all, capacity, list->count + 1))
            error = -ENOMEM;
        if (pid && !error)
            list->all[list->count++] = (struct listed_process){.pid = pid, .inode = entry->d_ino};
    }
    closedir(proc);
    if (list->count)
        qsort(list->all, list->count, sizeof(*list->all), process_compare);
    return error;
}

int descendants_init(struct descendants *descendants, uint32_t except)
{
    char self[16] = "";

    *descendants = (struct descendants){.except = except};
    if (readlink("/proc/self", self, sizeof(self) - 1) < 0)
        return -errno;
    descendants->self = (uint32_t)strtoul(self, NULL, 10);
    const int error = descendants_list(descendants);

    /* If /proc belongs to an outer namespace, our child has another pid there. */
    for (size_t i = 0; descendants->self != (uint32_t)getpid() && i < descendants->count; i++)
        if (proc_read_stat(descendants->all[i].pid).parent == descendants->self)
            descendants->except = descendants->all[i].pid;
    return error;
}

void descendants_clear(struct descendants *descendants)
{
    free(descendants->all);
    *descendants = (struct descendants){0};
}

/* An ancestor that ends meanwhile hands its children on, so the climb then starts again. */
static bool descends(const struct descendants *descendants, uint32_t pid)
{
    uint32_t ancestor = pid;

    for (uint32_t step = 0; step < GENERATIONS_MAX && ancestor; step++) {
        if (ancestor == descendants->except)
            return false;
        const struct proc_stat stat = proc_read_stat(ancestor);
        if (stat.pid)
            ancestor = stat.parent;
        else if (ancestor != pid)
            ancestor = pid;
        else
            return false;
        if (ancestor == descendants->self)
            return true;
    }
    return false;
}

int descendants_update(struct descendants *descendants)
{
    struct descendants now = {.self = descendants->self, .except = descendants->except};
    int count = descendants_list(&now);
    if (count < 0) {
        descendants_clear(&now);
        return count;
    }

    for (size_t i = 0; i < now.count; i++) {
        struct listed_process *process = &now.all[i];
        const struct listed_process *known =
            descendants->count ? bsearch(process, descendants->all, descendants->count,
                                         sizeof(*process), process_compare)
                               : NULL;
        process->descends = known && known->inode == process->inode
                                ? known->descends
                                : descends(descendants, process->pid);
        count += process->descends;
    }
    descendants_clear(descendants);
    *descendants = now;
    return count;
}
