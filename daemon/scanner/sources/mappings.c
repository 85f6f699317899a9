#include "daemon/scanner/sources/mappings.h"

#include "common/heap.h"
#include "common/proc.h"
#include "common/timed_read.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

/*
 * The budget is one part in BUDGET_SHARE of a core, and so much may be spent ahead of it. Half of
 * that is kept for the processes that are known to use GPU memory, for those that have waited for
 * HEAD_START, and for the search for a buffer's holder.
 */
#define BUDGET_SHARE 4000
#define ADVANCE (500 * NS_PER_MS)
#define HEAD_START (60 * NS_PER_S)

/* A read can also wait for a process's lock, which costs no CPU time. */
#define SAMPLE_PATIENCE NS_PER_S

/* One process can map a buffer just as another unmaps it, and no count of references shows that. */
#define LISTING_PERIOD (60 * NS_PER_S)

enum {
    MAPPED_MAX = 800 /* in one process */
};

struct mapped_dmabuf {
    uint64_t device, inode;
    uint64_t length; /* of its longest mapping. The offset tells nothing: DRM rewrites it */
};

struct mapping_process {
    struct map_entry entry;
    uint32_t pid;
    bool is_listed;    /* the listing of /proc that is under way has found it */
    bool uses_gpu;     /* it has had a DRM client or a dma-buf, or its parent maps one */
    bool is_kernels;   /* it has no mappings at all, as a thread of the kernel's */
    bool is_due;       /* its mappings may not be those below */
    uint64_t known_at; /* if it is due: when they last were */
    uint64_t cpu_time; /* before they were read */
    struct heap_node turn;

    struct mapped_dmabuf *mapped;
    size_t count;
    bool overflowed;
};

/* ---- Reading one process, on another thread ---- */

struct maps_job {
    char proc[sizeof((struct census){0}.proc)];
    uint32_t pid;
    uint64_t asked_at, cpu_time;
    uint64_t cost;
    bool is_empty, overflowed;
    size_t count;
    struct mapped_dmabuf mapped[MAPPED_MAX];
};

_Static_assert(sizeof(struct maps_job) <= TIMED_READ_SIZE_MAX, "it must fit a timed read");

/* A line is "START-END FLAGS OFFSET MAJOR:MINOR INODE PATH", all in hexadecimal but the inode. */
static bool parse_mapping(const char *line, struct mapped_dmabuf *mapped)
{
    const char *path = strchr(line, '/');
    char *rest;

    if (!path || strncmp(path, "/dmabuf:", strlen("/dmabuf:")) != 0)
        return false;
    const uint64_t start = strtoull(line, &rest, 16);
    const uint64_t end = strtoull(rest + 1, &rest, 16);
    const char *offset = strchrnul(rest + 1, ' ');
    const unsigned long major = strtoul(strchrnul(offset + (*offset == ' '), ' '), &rest, 16);
    const unsigned long minor = strtoul(rest + (*rest == ':'), &rest, 16);

    mapped->device = makedev((unsigned)major, (unsigned)minor);
    mapped->inode = strtoull(rest, &rest, 10);
    mapped->length = end - start;
    /* Their file system has no device, as one on a disk has. */
    return major == 0 && rest + strspn(rest, " ") == path;
}

static void job_add(struct maps_job *job, const struct mapped_dmabuf *mapped)
{
    for (size_t i = 0; i < job->count; i++) {
        if (job->mapped[i].inode == mapped->inode && job->mapped[i].device == mapped->device) {
            job->mapped[i].length = max_u64(job->mapped[i].length, mapped->length);
            return;
        }
    }
    if (job->count < MAPPED_MAX)
        job->mapped[job->count++] = *mapped;
    else
        job->overflowed = true;
}

/* Returns whether that thread shows any mapping. */
static bool job_read_thread(struct maps_job *job, uint32_t tid)
{
    char path[sizeof(job->proc) + 32];
    struct mapped_dmabuf mapped;
    char *line = NULL;
    size_t size = 0;
    bool has_lines = false;

    snprintf(path, sizeof(path), "%s/%" PRIu32 "/maps", job->proc, tid);
    FILE *maps = fopen(path, "re");
    if (!maps)
        return false;
    for (; getline(&line, &size, maps) > 0; has_lines = true)
        if (parse_mapping(line, &mapped))
            job_add(job, &mapped);
    free(line);
    fclose(maps);
    return has_lines;
}

static void job_try_thread(void *context, uint32_t tid)
{
    struct maps_job *job = context;

    if (job->is_empty && tid != job->pid)
        job->is_empty = !job_read_thread(job, tid);
}

static void read_maps(void *data)
{
    const uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    struct maps_job *job = data;
    char threads[sizeof(job->proc) + 32];

    job->is_empty = !job_read_thread(job, job->pid);
    /* A main thread that has ended shows no mappings, though the other threads still have them. */
    snprintf(threads, sizeof(threads), "%s/%" PRIu32 "/task", job->proc, job->pid);
    if (job->is_empty)
        processes_list(threads, job_try_thread, job);
    job->cost = clock_ns(CLOCK_THREAD_CPUTIME_ID) - start;
}

/* A process that has not run has mapped nothing. One that took over its pid has another time. */
static bool process_may_have_mapped(const struct mapping_process *process)
{
    const uint64_t cpu_time = process_cpu_time(process->pid);

    if (process->is_kernels && cpu_time)
        return cpu_time < process->cpu_time;
    return !cpu_time || cpu_time != process->cpu_time;
}

/* Returns the CPU time that it took. A process that is stuck keeps its mappings, and stays due. */
static uint64_t process_read_mappings(struct mapping_process *process, const struct census *census)
{
    static struct maps_job job;
    const uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID);

    job = (struct maps_job){
        .pid = process->pid, .asked_at = census->began, .cpu_time = process_cpu_time(process->pid)};
    memcpy(job.proc, census->proc, sizeof(job.proc));
    if (!timed_read_run((struct read_id){process->pid, READ_OF_MAPPED_DMABUFS, 0}, read_maps, &job,
                        sizeof(job)))
        return 0;

    free(process->mapped);
    process->mapped = job.count ? calloc(job.count, sizeof(*job.mapped)) : NULL;
    process->count = process->mapped ? job.count : 0;
    if (process->count)
        memcpy(process->mapped, job.mapped, job.count * sizeof(*job.mapped));
    process->overflowed = job.overflowed || process->count < job.count;
    process->is_kernels = job.is_empty;
    process->uses_gpu |= job.count > 0;
    process->cpu_time = job.cpu_time;
    process->known_at = job.asked_at;
    process->is_due = job.asked_at != census->began && process_may_have_mapped(process);
    /* The kernel's threads are many, but each is read only once. */
    return job.is_empty ? 0 : job.cost + clock_ns(CLOCK_THREAD_CPUTIME_ID) - start;
}

/* ---- Choosing which to read ---- */

void mappings_clear(struct mappings *mappings)
{
    map_for_each (struct mapping_process, process, &mappings->processes)
        free(process->mapped);
    map_clear(&mappings->processes);
}

static void mappings_note_process(void *context, uint32_t pid)
{
    struct mappings *mappings = context;
    struct mapping_process *process = map_obtain(&mappings->processes, pid, sizeof(*process));
    if (!process)
        return;

    if (!process->pid && mappings->has_mapped) {
        const struct mapping_process *parent =
            map_find(&mappings->processes, proc_read_stat(pid).parent);
        process->uses_gpu = parent && parent->count;
    }
    process->pid = pid;
    process->is_listed = true;
    if (!process->is_due && process_may_have_mapped(process)) {
        process->is_due = true;
        process->known_at = mappings->checked_at;
    }
}

static void mappings_list_processes(struct mappings *mappings, const struct census *census)
{
    mappings->listed_at = census->began;
    if (!processes_list(census->proc, mappings_note_process, mappings))
        return;
    map_for_each (struct mapping_process, process, &mappings->processes) {
        if (process->is_listed) {
            process->is_listed = false;
        } else {
            free(process->mapped);
            map_remove(&mappings->processes, process->pid);
        }
    }
}

static bool mappings_are_stale(const struct mappings *mappings, uint64_t now)
{
    /* One that has ended may have left its mappings to a child. */
    map_for_each (struct mapping_process, process, &mappings->processes)
        if (process->count && !process_cpu_time(process->pid))
            return true;
    return now - mappings->listed_at >= LISTING_PERIOD;
}

/* The longest due goes first, but one that uses the GPU has a head start. */
static void mappings_read_due(struct mappings *mappings, struct census *census, bool is_search)
{
    const uint64_t deadline = clock_ns(CLOCK_MONOTONIC) + SAMPLE_PATIENCE;
    struct heap_node *queue = NULL;

    map_for_each (struct mapping_process, process, &mappings->processes) {
        if (!process->is_due)
            continue;
        process->turn.key = process->known_at + (process->uses_gpu ? 0 : HEAD_START);
        /* A young process is the likelier to have mapped something. */
        process->turn.tie = UINT32_MAX - process->pid;
        heap_push(&queue, &process->turn);
    }
    while (queue && clock_ns(CLOCK_MONOTONIC) < deadline) {
        const int64_t allowed = is_search || queue->key <= census->began ? ADVANCE : ADVANCE / 2;
        if (mappings->spent >= allowed)
            break;
        mappings->spent += (int64_t)process_read_mappings(
            container_of(heap_pop(&queue), struct mapping_process, turn), census);
    }
}

static void process_add_to_census(const struct mapping_process *process, struct census *census,
                                  struct inventory *inventory)
{
    for (size_t i = 0; i < process->count; i++) {
        const struct mapped_dmabuf *mapped = &process->mapped[i];
        struct buffer buffer = {.inode = mapped->inode, .size = mapped->length};
        if ((census->dmabuf_device && mapped->device != census->dmabuf_device) ||
            !inventory_take_mapping(inventory, census, &buffer))
            continue;

        struct holder *holder = census_holder(census, process->pid);
        if (!holder)
            return;
        census->mapped_device = mapped->device;
        buffers_add(&holder->buffers, &buffer);
        holder->incomplete |= process->overflowed;
    }
}

void mappings_run(struct mappings *mappings, struct census *census, struct inventory *inventory,
                  bool may_have_changed)
{
    const uint64_t earned = (census->began - mappings->checked_at) / BUDGET_SHARE;

    mappings->spent = max_i64(mappings->spent - (int64_t)earned, 0);
    mappings->checked_at = mappings->checked_at ?: census->began - 1;
    if (inventory_is_empty(inventory))
        mappings_clear(mappings);
    else if (may_have_changed || mappings_are_stale(mappings, census->began))
        mappings_list_processes(mappings, census);
    mappings->checked_at = census->began;

    map_for_each (struct holder, holder, &census->holders) {
        struct mapping_process *process = map_find(&mappings->processes, holder->pid);
        if (process && holder->is_seen)
            process->uses_gpu = true;
    }
    mappings_read_due(mappings, census, inventory->awaits_search);

    mappings->has_mapped = false;
    map_for_each (struct mapping_process, process, &mappings->processes) {
        mappings->has_mapped |= process->count > 0;
        if (process->is_due)
            census->searched_since = min_u64(census->searched_since, process->known_at);
        process_add_to_census(process, census, inventory);
    }
}
