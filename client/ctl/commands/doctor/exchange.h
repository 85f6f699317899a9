/*
 * The test of a driver's memoryObjectIds. Two workers allocate alike and import each other's
 * memory. The ids hold if they differ for different memory, and agree for the same.
 */
#pragma once

#include "common/verdict.h"

struct exchange {
    enum finding ids; /* untried if no memory could be shared */
    bool broke;       /* a worker crashed or hung */
};

/* Returns 0 or a negative errno value. */
int exchange_run(struct exchange *exchange, uint32_t gpu, uint64_t timeout_ns);
