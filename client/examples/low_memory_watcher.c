/*
 * Names the process with the largest pss each time a GPU heap passes a threshold.
 *
 *   cc low_memory_watcher.c $(pkg-config --cflags --libs vkmem) -o low_memory_watcher
 *   ./low_memory_watcher 90
 *
 * It needs no privilege, and sleeps until somebody's use of a GPU changes.
 */
#include <vkmem.h>

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct watcher {
    struct vkmem_client *client;
    struct vkmem_subscription *changes;
    struct vkmem_snapshot *previous;
    double percent;
};

static bool heap_is_low(const struct vkmem_heap *heap, double percent)
{
    return heap && (double)vkmem_heap_used(heap) > (double)vkmem_heap_size(heap) * percent / 100;
}

static const struct vkmem_heap *find_heap(const struct vkmem_snapshot *snapshot, uint32_t gpu_id,
                                          size_t index)
{
    for (size_t i = 0; snapshot && i < vkmem_snapshot_gpu_count(snapshot); i++) {
        const struct vkmem_gpu *gpu = vkmem_snapshot_gpu(snapshot, i);
        if (vkmem_gpu_id(gpu) == gpu_id)
            return vkmem_gpu_heap(gpu, index);
    }
    return NULL;
}

static void report(const struct vkmem_snapshot *snapshot, uint32_t gpu,
                   const struct vkmem_heap *heap)
{
    const struct vkmem_process *largest = NULL;

    for (size_t i = 0; i < vkmem_snapshot_process_count(snapshot); i++) {
        const struct vkmem_process *process = vkmem_snapshot_process(snapshot, i);
        if (!largest || vkmem_process_gpu_pss(process, gpu) > vkmem_process_gpu_pss(largest, gpu))
            largest = process;
    }
    if (!largest)
        return;
    printf("GPU %" PRIu32 " heap %" PRIu32 " has %" PRIu64 " of %" PRIu64 " MiB in use; "
           "the largest is %s (pid %" PRIu32 ") with %" PRIu64 " MiB\n",
           gpu, vkmem_heap_index(heap), vkmem_heap_used(heap) >> 20, vkmem_heap_size(heap) >> 20,
           vkmem_process_name(largest), vkmem_process_pid(largest),
           vkmem_process_gpu_pss(largest, gpu) >> 20);
    fflush(stdout);
}

static int watcher_check(struct watcher *watcher)
{
    struct vkmem_snapshot *snapshot;
    const int error = vkmem_client_get_snapshot(watcher->client, &snapshot);
    if (error)
        return error;

    for (size_t g = 0; g < vkmem_snapshot_gpu_count(snapshot); g++) {
        const struct vkmem_gpu *gpu = vkmem_snapshot_gpu(snapshot, g);
        const uint32_t id = vkmem_gpu_id(gpu);
        for (size_t h = 0; h < vkmem_gpu_heap_count(gpu); h++) {
            if (heap_is_low(vkmem_gpu_heap(gpu, h), watcher->percent) &&
                !heap_is_low(find_heap(watcher->previous, id, h), watcher->percent))
                report(snapshot, id, vkmem_gpu_heap(gpu, h));
        }
    }
    vkmem_snapshot_free(watcher->previous);
    watcher->previous = snapshot;
    return 0;
}

/* The events only say that it is worth looking again, so they are read and dropped. */
static int watcher_wait(struct watcher *watcher)
{
    struct pollfd readable = {.fd = vkmem_subscription_fd(watcher->changes), .events = POLLIN};
    const struct vkmem_event *event;
    int result;

    if (poll(&readable, 1, -1) < 0 && errno != EINTR)
        return -errno;
    do
        result = vkmem_subscription_next(watcher->changes, &event);
    while (result == 1);
    return result;
}

int main(int argc, char **argv)
{
    char *end = NULL;
    struct watcher watcher = {.percent = argc == 2 ? strtod(argv[1], &end) : 90};

    if (argc > 2 || (end && *end) || !(watcher.percent > 0 && watcher.percent <= 100)) {
        fputs("usage: low_memory_watcher [PERCENT]   (above 0, up to 100; default 90)\n", stderr);
        return 2;
    }

    /* Subscribing comes before the first look, so that no change falls between the two. */
    int error = vkmem_client_new(&watcher.client, NULL);
    if (!error)
        error =
            vkmem_client_subscribe(watcher.client, 0, VKMEM_SUBSCRIBE_USAGE_ONLY, &watcher.changes);
    while (!error) {
        error = watcher_check(&watcher);
        if (!error)
            error = watcher_wait(&watcher);
    }

    const char *reason = watcher.client ? vkmem_client_error(watcher.client) : "";
    fprintf(stderr, "low_memory_watcher: %s\n", *reason ? reason : strerror(-error));
    vkmem_snapshot_free(watcher.previous);
    vkmem_subscription_free(watcher.changes);
    vkmem_client_free(watcher.client);
    return 1;
}
