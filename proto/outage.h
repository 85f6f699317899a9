/*
 * How a layer tells `vkmemctl run` that the daemon has not heard all that its process did. It may
 * have no descriptor left to say so with, so this is System V shared memory, which needs none.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

/* The segments' ids, one for each `run` around the process: hexadecimal, separated by colons. */
#define OUTAGE_VARIABLE "VKMEM_RUN_OUTAGES"

enum {
    OUTAGES_MAX = 60,
    OUTAGE_NAME_SIZE = 60,
};

/* A process takes an entry while it has changes unsent. One that ends meanwhile leaves it taken. */
struct outage {
    _Atomic uint32_t pid; /* 0: the entry is free */
    char name[OUTAGE_NAME_SIZE];
};

/* It has one layout for 32-bit and 64-bit programs. */
struct outage_table {
    uint64_t token; /* of its `run`: in another namespace, the id is some other segment's */
    _Atomic uint64_t overflows;
    struct outage outages[OUTAGES_MAX];
};
