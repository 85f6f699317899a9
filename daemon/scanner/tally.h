/* Works out a process's figures from what the sources found, so that each byte is in only one. */
#pragma once

#include "daemon/scanner/sources/census.h"

/* What a process has on one GPU, apart from dma-bufs. */
struct usage {
    uint64_t private_bytes[PLACES];
    uint64_t unidentified[PLACES];
};

struct tally {
    struct usage usages[GPUS_MAX + 1]; /* by the GPU's number */
    size_t gpu_count;                  /* the usages beyond are not set */
    struct buffers buffers;            /* settled; the caller clears them */
    uint64_t began;                    /* the oldest reading, leaving aside GPUs that sleep */
    bool incomplete;
};

/* Counts the holder's dma-buf descriptors, and the clients that it owns. It takes its buffers. */
void tally_count(struct tally *tally, struct holder *holder, const struct census *census);

/* Adds NVML's figure for the process, which covers what its DRM clients on that GPU have. */
void tally_add_nvml(struct tally *tally, const struct gpu *gpu, uint64_t bytes, uint64_t read_at);

bool tally_is_empty(const struct tally *tally);

uint64_t sum_places(const uint64_t bytes[PLACES]);

/* Sets `client->owner`. The client has at least one claim, and its holders have identities. */
void owner_choose(struct client *client, const char *proc);
