#include "daemon/scanner/status.h"

#include "common/timed_read.h"

#define FDINFO_STUCK_AFTER (2 * NS_PER_S)

enum {
    ITEMS_MAX = 64 /* in each list, so that the status fits a frame */
};

static void status_list_gpus(struct arena *arena, Wire__ScanStatus *status, const struct gpus *gpus)
{
    const struct gpu *sorted[GPUS_MAX];

    gpus_sort(gpus, sorted);
    for (size_t i = 0; i < gpus->count && status->n_gpus < ITEMS_MAX; i++) {
        const struct gpu *gpu = sorted[i];
        Wire__KernelGpu *out =
            gpu->is_partition || (gpu->folder && !gpu->is_present)
                ? NULL
                : ARENA_APPEND(arena, status->gpus, status->n_gpus, &wire__kernel_gpu__descriptor);
        if (!out)
            continue;
        out->name = (char *)gpu->identity.name;
        out->driver = (char *)gpu->identity.driver;
        out->pci = (char *)gpu->pci;
        out->sources = gpu->identity.sources;
    }
}

static void status_add_stuck(struct arena *arena, Wire__ScanStatus *status, Wire__ScanSource source,
                             uint32_t pid)
{
    Wire__StuckSource *stuck =
        ARENA_APPEND(arena, status->stuck, status->n_stuck, &wire__stuck_source__descriptor);

    if (stuck) {
        stuck->source = source;
        stuck->pid = pid;
    }
}

Wire__ScanStatus *status_describe(struct arena *arena, const struct census *census,
                                  const struct kfd *kfd, const struct nvml *nvml)
{
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    struct read_id reads[ITEMS_MAX - 1];

    Wire__ScanStatus *status = arena_message(arena, &wire__scan_status__descriptor);
    if (!status)
        return NULL;
    status_list_gpus(arena, status, &census->gpus);
    status->kfd_refuses = kfd->refuses;
    status->unheld = census->unheld_state;
    if (nvml_is_stuck(nvml, now))
        status_add_stuck(arena, status, SOURCE(NVML), 0);

    /* A process's names and mappings are no source of figures. */
    const size_t count =
        timed_reads_list_stuck(excess_u64(now, FDINFO_STUCK_AFTER), reads, ARRAY_SIZE(reads));
    for (size_t i = 0; i < count; i++)
        if (reads[i].gpu)
            status_add_stuck(arena, status, SOURCE(FDINFO), reads[i].pid);
    return status;
}
