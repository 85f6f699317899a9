#include "client/ctl/commands/run/descendants.h"

#include "common/util.h"

#include <dirent.h>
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
    STAT_FLAGS = 9,
    STAT_STARTED = 22,
    FLAG_FORKED_WITHOUT_EXEC = 0x40,
    GENERATIONS_MAX = 256,
};

bool descendants_read_stat(uint32_t pid, struct process_stat *stat)
{
    char text[1024];
    uint64_t fields[STAT_STARTED + 1] = {0};

    snprintf(text, sizeof(text), "/proc/%" PRIu32 "/stat", pid);
    const int fd = open(text, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    const ssize_t length = read(fd, text, sizeof(text) - 1);
    close(fd);
    text[length > 0 ? length : 0] = '\0';

    /* The name, in brackets, may hold anything. */
    const char *field = strrchr(text, ')');
    const bool busy = field && (strncmp(field, ") R", 3) == 0 || strncmp(field, ") D", 3) == 0);
    for (size_t i = STAT_STATE; field && i <= STAT_STARTED; i++) {
        field = strchr(field + 1, ' ');
        fields[i] = field ? strtoull(field, NULL, 10) : 0;
    }
    *stat = (struct process_stat){
        .parent = (uint32_t)fields[STAT_PARENT],
        .started = fields[STAT_STARTED],
        .busy = busy,
        .only_forked = (fields[STAT_FLAGS] & FLAG_FORKED_WITHOUT_EXEC) != 0,
    };
    return field != NULL;
}

static int relative_compare(const void *a, const void *b)
{
    return compare_u64(((const struct relative *)a)->pid, ((const struct relative *)b)->pid);
}

static const struct relative *relative_find(const struct descendants *descendants, uint32_t pid)
{
    const struct relative key = {.pid = pid};
    return descendants->count
               ? bsearch(&key, descendants->all, descendants->count, sizeof(key), relative_compare)
               : NULL;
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
        if (pid && list->count == capacity) {
            capacity = 2 * capacity + 512;
            struct relative *all = reallocarray(list->all, capacity, sizeof(*all));
            list->all = all ?: list->all;
            error = all ? 0 : -ENOMEM;
        }
        if (pid && !error)
            list->all[list->count++] = (struct relative){.pid = pid, .inode = entry->d_ino};
    }
    closedir(proc);
    if (list->count)
        qsort(list->all, list->count, sizeof(*list->all), relative_compare);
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
    for (size_t i = 0; descendants->self != (uint32_t)getpid() && i < descendants->count; i++) {
        struct process_stat stat;
        if (descendants_read_stat(descendants->all[i].pid, &stat) &&
            stat.parent == descendants->self)
            descendants->except = descendants->all[i].pid;
    }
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
        struct process_stat stat;
        if (ancestor == descendants->except)
            return false;
        if (descendants_read_stat(ancestor, &stat))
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
        struct relative *relative = &now.all[i];
        const struct relative *known = relative_find(descendants, relative->pid);
        relative->descends = known && known->inode == relative->inode
                                 ? known->descends
                                 : descends(descendants, relative->pid);
        count += relative->descends;
    }
    descendants_clear(descendants);
    *descendants = now;
    return count;
}
