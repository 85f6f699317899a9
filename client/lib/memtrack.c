#include "client/lib/memtrack.h"

#include "common/util.h"

/* SYSTEM, DEDICATED, SECURE and NONSECURE stay clear: one figure may span all four. */
static const uint32_t type_flags[] = {
    [VKMEM_MEMTRACK_OTHER] = VKMEM_MEMTRACK_FLAG_SMAPS_UNACCOUNTED,
    [VKMEM_MEMTRACK_GL] = VKMEM_MEMTRACK_FLAG_SMAPS_UNACCOUNTED | VKMEM_MEMTRACK_FLAG_PRIVATE,
    [VKMEM_MEMTRACK_GRAPHICS] =
        VKMEM_MEMTRACK_FLAG_SMAPS_UNACCOUNTED | VKMEM_MEMTRACK_FLAG_SHARED_PSS,
    [VKMEM_MEMTRACK_MULTIMEDIA] = VKMEM_MEMTRACK_FLAG_SMAPS_UNACCOUNTED,
    [VKMEM_MEMTRACK_CAMERA] = VKMEM_MEMTRACK_FLAG_SMAPS_UNACCOUNTED,
};

bool memtrack_type_is_known(enum vkmem_memtrack_type type)
{
    return (size_t)type < ARRAY_SIZE(type_flags);
}

struct memtrack_record memtrack_get(const Wire__Snapshot *snapshot, uint32_t pid,
                                    enum vkmem_memtrack_type type)
{
    struct memtrack_record record = {.flags = type_flags[type]};

    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        if (pid && process->pid != pid)
            continue;
        if (type == VKMEM_MEMTRACK_GL)
            record.size += process->usage->pss - process->usage->shareable_pss;
        else if (type == VKMEM_MEMTRACK_GRAPHICS && pid)
            record.size += process->usage->shareable_pss;
    }
    return record;
}
