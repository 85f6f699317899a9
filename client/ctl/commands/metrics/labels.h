/* The labels of a process's series. By default a new launch of a program makes no new series. */
#pragma once

#include "query.pb-c.h"

#include <jansson.h>

/* Those that are added on request. A set of them has the bit 1 << label for each. */
enum label {
    LABEL_PID,
    LABEL_CONTAINER,
    LABEL_POD,
    LABEL_JOB,
    LABEL_COUNT
};

/* What a user types to ask for one; NULL past the last. */
const char *labels_choice(size_t label);

/* A new reference, or NULL without memory. */
json_t *labels_of_process(const Wire__Process *process, uint32_t gpu, uint32_t wanted);
