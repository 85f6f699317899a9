/* What must hold of a settled ledger, whatever it was told. */
#pragma once

#include "daemon/ledger/core/state.h"

#include <stdlib.h>

static inline void books_check(const struct ledger *ledger)
{
    uint64_t pss = 0, on_gpus = 0;

    list_for_each (struct process, process, &ledger->processes, link) {
        uint64_t rss = 0;
        for (const struct process_gpu *process_gpu = process->gpus; process_gpu;
             process_gpu = process_gpu->next) {
            pss += process_gpu->pss;
            rss += process_gpu->rss.value;
            if (process_gpu->pss > INT64_MAX || process_gpu->other > process_gpu->rss.value ||
                cover_total(&process_gpu->blocks.bound) > process_gpu->blocks.size)
                abort();
            for (size_t place = 0; place < PLACE_COUNT; place++)
                if (process_gpu->placed[place] > process_gpu->rss.value)
                    abort();
        }
        if (rss != process->rss.value || rss - process->other.value > process->totals.peak ||
            rss - process->other.value > QUOTA_USER_BYTES)
            abort();
    }
    list_for_each (struct gpu, gpu, &ledger->gpus, link)
        on_gpus += gpu->used.value;
    if (pss != ledger->used.value || on_gpus != pss || pss > INT64_MAX)
        abort();
}
