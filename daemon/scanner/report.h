/* Turns a sample into Scan messages, leaving out all that the daemon has been told before. */
#pragma once

#include "daemon/scanner/tally.h"
#include "proto/arena.h"
#include "scan.pb-c.h"

enum {
    REPORT_FRAME_PROCESSES_MAX = 256
};

/* Is given each message, which lasts for the call. */
typedef void report_sink(void *context, Wire__Scan *scan);

struct report {
    report_sink *sink;
    void *context;

    /* What the daemon has, as digests. */
    struct map reported; /* by pid */
    uint64_t gpu_digests[GPUS_MAX + 1];
    uint64_t status_digest;

    /* Of the sample that is under way. */
    const struct census *census;
    struct arena arena;
    bool has_news;

    /* The frame that is being filled. */
    Wire__Scan scan;
    Wire__ScannedGpu *gpus[GPUS_MAX];
    Wire__ScannedProcess *processes[REPORT_FRAME_PROCESSES_MAX];
    size_t size;
};

/* Returns `memory`. Without it the scanner ends, which takes all its figures back. */
void *report_needs(void *memory);

void report_init(struct report *report, report_sink *sink, void *context);

/* Also makes it ready for a new connection, which has been told nothing. */
void report_clear(struct report *report);

/* Has the next sample tell of this process even if it is unchanged. */
void report_restate(struct report *report, uint32_t pid);

/* A sample is these three, in this order. It starts with the GPUs that are used. */
void report_begin(struct report *report, const struct census *census);
/* The tally must not be empty. A zeroed holder stands for no process. */
void report_add(struct report *report, const struct holder *holder, const struct tally *tally);
void report_end(struct report *report, Wire__ScanStatus *status, const char *nvml_fault,
                bool even_if_empty);
