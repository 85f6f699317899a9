#include "daemon/scanner/sources/walk.h"

#include "common/array.h"
#include "common/heap.h"
#include "daemon/scanner/sources/descriptor.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Numbers of descriptors. A search that is cut short goes on in the next sample. */
enum {
    SLICE = 32 * 1024,           /* of one process in one sample */
    SHORT_SLICE = 1024,          /* the same, for a process that waits its turn */
    KNOWN_MAX = 2 * BUFFERS_MAX, /* that are remembered for one process */
};

/* So many waiting processes are searched in each sample, and more while its CPU time allows. */
#define QUEUE_MIN 8
#define QUEUE_BUDGET (8 * NS_PER_MS)

/* After so much CPU time every slice is short, so that huge processes hold up no others. */
#define SLICE_BUDGET (250 * NS_PER_MS)

/* A process whose number of descriptors has changed goes ahead in the queue by so much. */
#define HEAD_START (60 * NS_PER_S)

/* A descriptor that was found to be DRM's or a dma-buf's. */
struct gpu_descriptor {
    uint32_t fd;
    dev_t node;      /* this and the next: what it led to when its fdinfo was last read */
    uint64_t client; /* a key; 0: none */
};

struct walked_process {
    struct map_entry entry;
    uint32_t pid;
    uint32_t tid;   /* the thread that shows its descriptors */
    bool is_listed; /* the listing of /proc that is under way has found it */

    uint64_t searched_at;
    uint64_t known_at;     /* `known` has all that it had open then; 0: no search has ended */
    uint64_t search_began; /* the last search, which can take several samples */
    uint64_t cpu_time;     /* this and the next: at the start of the last search */
    uint64_t open_count;
    long cursor;           /* where that search goes on; 0: it is finished */
    bool is_capped;        /* the last search found more than KNOWN_MAX */
    struct heap_node turn; /* its place in the queue */

    struct gpu_descriptor *known; /* sorted by `fd` */
    size_t known_count;
    size_t known_capacity;
};

void walk_clear(struct walk *walk)
{
    map_for_each (struct walked_process, process, &walk->processes)
        free(process->known);
    map_clear(&walk->processes);
}

static void walk_note_process(void *context, uint32_t pid)
{
    struct walk *walk = context;
    struct walked_process *process = map_obtain(&walk->processes, pid, sizeof(*process));

    if (process && !process->pid)
        process->pid = process->tid = pid;
    if (process)
        process->is_listed = true;
}

static void walk_list_processes(struct walk *walk, const struct census *census)
{
    if (!processes_list(census->proc, walk_note_process, walk))
        return;
    map_for_each (struct walked_process, process, &walk->processes) {
        if (process->is_listed) {
            process->is_listed = false;
        } else {
            free(process->known);
            map_remove(&walk->processes, process->pid);
        }
    }
}

/* ---- Searching a process for descriptors ---- */

static void walked_remember(struct walked_process *process, uint32_t fd)
{
    size_t low = 0;
    for (size_t high = process->known_count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (process->known[middle].fd == fd)
            return;
        if (process->known[middle].fd < fd)
            low = middle + 1;
        else
            high = middle;
    }
    if (process->known_count == KNOWN_MAX ||
        !array_reserve(process->known, process->known_capacity, process->known_count + 1)) {
        process->is_capped = true;
        return;
    }
    struct gpu_descriptor *place = &process->known[low];
    memmove(place + 1, place, (process->known_count++ - low) * sizeof(*place));
    *place = (struct gpu_descriptor){.fd = fd};
}

/* Since Linux 6.2, that is the size of the folder; before, it is always 0. */
static uint64_t walked_count_open(const struct walked_process *process, const char *proc)
{
    char path[PATH_MAX];
    struct stat status;

    snprintf(path, sizeof(path), "%s/%" PRIu32 "/fd", proc, process->tid);
    return stat(path, &status) == 0 ? (uint64_t)status.st_size : 0;
}

static DIR *open_listing(const char *proc, uint32_t id, const char *name)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%" PRIu32 "/%s", proc, id, name);
    return opendir(path);
}

/* Looks at up to `limit` descriptors, and returns how many. */
static size_t walked_search_thread(struct walked_process *process, const char *proc, size_t limit)
{
    size_t count = 0;
    const long cursor = process->cursor;

    process->cursor = 0;
    DIR *links = open_listing(proc, process->tid, "fd");
    if (!links)
        return 0;
    if (cursor)
        seekdir(links, cursor);
    for (const struct dirent *entry; !process->cursor && (entry = readdir(links));) {
        uint32_t fd;
        dev_t node;
        if (!process_parse_id(entry->d_name, &fd))
            continue;
        if (descriptor_classify(dirfd(links), entry->d_name, &node) != DESCRIPTOR_OTHER)
            walked_remember(process, fd);
        if (++count == limit)
            process->cursor = telldir(links);
    }
    closedir(links);
    return count;
}

static void walked_note_thread(void *context, uint32_t tid)
{
    struct walked_process *process = context;

    if (process->tid == process->pid)
        process->tid = tid;
}

/* A main thread that has ended shows no descriptors, though the other threads still have them. */
static bool walked_change_thread(struct walked_process *process, const char *proc)
{
    const uint32_t before = process->tid;
    char threads[PATH_MAX];

    process->tid = process->pid;
    snprintf(threads, sizeof(threads), "%s/%" PRIu32 "/task", proc, process->pid);
    return processes_list(threads, walked_note_thread, process) && process->tid != before;
}

static void walked_search(struct walked_process *process, const struct census *census, size_t limit)
{
    const bool is_new_search = !process->cursor;
    process->searched_at = census->began;
    if (is_new_search) {
        process->search_began = census->began;
        process->cpu_time = process_cpu_time(process->pid);
        process->open_count = walked_count_open(process, census->proc);
        process->is_capped = false;
    }
    const size_t count = walked_search_thread(process, census->proc, limit);
    if (is_new_search && count == 0 && walked_change_thread(process, census->proc))
        walked_search_thread(process, census->proc, limit);
    if (!process->cursor)
        process->known_at = process->search_began;
}

/* A process that has not run has opened nothing. One that took over its pid has another time. */
static bool walked_needs_search(const struct walked_process *process)
{
    return process->cursor || !process->cpu_time ||
           process_cpu_time(process->pid) != process->cpu_time;
}

static bool has_spent(uint64_t start, uint64_t budget)
{
    return clock_ns(CLOCK_THREAD_CPUTIME_ID) - start >= budget;
}

static void walk_search(struct walk *walk, struct census *census, enum walk_depth depth)
{
    const uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    struct heap_node *queue = NULL;
    size_t waiting = 0;

    map_for_each (struct walked_process, process, &walk->processes) {
        if (depth != WALK_ALL && !walked_needs_search(process)) {
            process->known_at = census->began;
            continue;
        }
        if (depth != WALK_SOME || process->known_count || !process->known_at) {
            walked_search(process, census, has_spent(start, SLICE_BUDGET) ? SHORT_SLICE : SLICE);
            continue;
        }
        const bool has_changed = walked_count_open(process, census->proc) != process->open_count;
        process->turn.key = process->searched_at + (has_changed ? 0 : HEAD_START);
        process->turn.tie = waiting++;
        heap_push(&queue, &process->turn);
    }
    for (size_t i = 0; queue && (i < QUEUE_MIN || !has_spent(start, QUEUE_BUDGET)); i++)
        walked_search(container_of(heap_pop(&queue), struct walked_process, turn), census,
                      SHORT_SLICE);
    map_for_each (struct walked_process, process, &walk->processes)
        census->searched_since = min_u64(census->searched_since, process->known_at);
}

/* ---- Reading the known descriptors ---- */

/* A client without an id cannot be told from the process's others, and stands for them all. */
static uint64_t client_key(dev_t node, uint64_t id, uint32_t pid)
{
    return hash_mix(hash_mix(0, node), id ? id << 1 : (uint64_t)pid << 1 | 1) | 1;
}

/* NULL if there is nothing to count. */
static struct client *gpu_descriptor_read_client(struct gpu_descriptor *known,
                                                 struct drm_descriptor descriptor,
                                                 struct holder *holder, struct census *census)
{
    struct client_reading reading;

    struct gpu *gpu = gpus_find_node(&census->gpus, descriptor.node);
    struct client *client =
        known->node == descriptor.node ? map_find(&census->clients, known->client) : NULL;
    if (!gpu) {
        holder->incomplete = true;
        return NULL;
    }
    const bool may_read = client_may_be_read(client ?: &(struct client){.gpu = gpu});
    const int error = may_read ? descriptor_read_drm(census, descriptor, gpu, &reading) : -EAGAIN;
    if (error == -EAGAIN && client)
        return client;
    known->client = 0;
    census->has_silent_client |= error == -ENODATA;
    if (error && error != -EAGAIN)
        return NULL;

    /* One that has never been read stands for memory of unknown size. */
    known->node = descriptor.node;
    known->client = client_key(descriptor.node, error ? 0 : reading.info.id, holder->pid);
    if (!(client = census_client(census, known->client))) {
        holder->incomplete = true;
        return NULL;
    }
    client->gpu = gpu;
    if (!error)
        census_take_reading(census, client, &reading);
    return client;
}

/* Returns whether the descriptor is still worth knowing. */
static bool gpu_descriptor_read(struct gpu_descriptor *known, int folder, uint32_t tid,
                                struct holder *holder, struct census *census)
{
    char link[16];
    struct buffer buffer;
    dev_t node = 0;

    snprintf(link, sizeof(link), "fd/%" PRIu32, known->fd);
    const enum descriptor_kind kind = descriptor_classify(folder, link, &node);
    if (kind == DESCRIPTOR_DRM) {
        const struct drm_descriptor descriptor = {holder->pid, tid, known->fd, node};
        struct client *client = gpu_descriptor_read_client(known, descriptor, holder, census);
        if (client)
            holder_claim(holder, client, holder->pid, known->fd, node);
    } else if (kind == DESCRIPTOR_DMABUF) {
        known->client = 0;
        if (descriptor_read_dmabuf(folder, known->fd, &buffer, &census->dmabuf_device))
            buffers_add(&holder->buffers, &buffer);
    }
    return kind != DESCRIPTOR_OTHER;
}

static void walked_read(struct walked_process *process, struct census *census)
{
    size_t kept = 0;

    const int folder = process_open(census->proc, process->tid);
    if (folder < 0)
        return;
    struct holder *holder = census_holder(census, process->pid);
    if (holder) {
        holder->incomplete = process->is_capped || !process->known_at;
        for (size_t i = 0; i < process->known_count; i++)
            if (gpu_descriptor_read(&process->known[i], folder, process->tid, holder, census))
                process->known[kept++] = process->known[i];
        process->known_count = kept;
    }
    close(folder);
}

void walk_run(struct walk *walk, struct census *census, enum walk_depth depth)
{
    walk_list_processes(walk, census);
    walk_search(walk, census, depth);
    map_for_each (struct walked_process, process, &walk->processes)
        if (process->known_count)
            walked_read(process, census);
}
