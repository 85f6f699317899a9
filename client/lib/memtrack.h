/* The figures of Android's memtrack HAL, for libvkmem and `vkmemctl android memtrack` alike. */
#pragma once

#include "client/lib/vkmem.h"
#include "query.pb-c.h"

struct memtrack_record {
    uint64_t size;
    uint32_t flags;
};

bool memtrack_type_is_known(enum vkmem_memtrack_type type);

/* `type` must be known. For the meaning of pid 0, see vkmem_client_get_memtrack(). */
struct memtrack_record memtrack_get(const Wire__Snapshot *snapshot, uint32_t pid,
                                    enum vkmem_memtrack_type type);
