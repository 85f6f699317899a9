/* Gathers the frames of one sample from the scanner, and turns them into changes. */
#pragma once

#include "daemon/intake/tracker.h"
#include "proto/arena.h"

enum {
    SCAN_GPUS_MAX = 256
};

/* A zeroed one is empty. */
struct scan {
    struct gpu *gpus[SCAN_GPUS_MAX]; /* by the scanner's numbers, which outlast a sample */
    uint64_t boot;
    uint64_t dmabuf_device;
    size_t weight;
    struct scanned *processes; /* of the sample so far */
    size_t count, capacity;
    bool continues; /* the last of them has more buffers to come */
    struct arena texts;
};

/* Takes in a frame. GPUs change at once. Returns NULL, or what is wrong. */
const char *scan_add(struct scan *scan, const struct tracker *tracker, const Wire__Scan *frame);

/*
 * Submits a change for each process, all with one time, and empties the scan. A sample is taken to
 * have begun `slack` earlier than it says. Returns NULL, or what is wrong.
 */
const char *scan_submit(struct scan *scan, struct tracker *tracker, uint64_t time, uint64_t slack);

/* Forgets the GPUs too, and takes their own figures off them. */
void scan_clear(struct scan *scan, struct ledger *ledger);
