/* Works out a process's figures from what the sources found, so that each byte is in only one. */
#pragma once

#include "daemon/scanner/sources/census.h"
#include "daemon/scanner/sources/nvml_reading.h"

/* What a process has on one GPU, apart from dma-bufs. */
struct usage {
    uint64_t private_bytes[PLACES];
    uint64_t unidentified[PLACES];
    uint64_t read_at; /* of its oldest part, if that is from an earlier sample; else 0 */
    bool is_told;     /* a source has a figure for it, or has memory there of unknown size */
    bool tells_spilled, device_only; /* as in a ScannedUsage */
};

struct tally {
    struct usage usages[GPUS_MAX + 1]; /* by the GPU's number */
    size_t gpu_count;                  /* the usages beyond are not set */
    struct buffers buffers;            /* settled; the caller clears them */
    uint64_t began;                    /* this sample */
    bool incomplete;
};

/* Counts the holder's dma-buf descriptors, and the clients that it owns. It takes its buffers. */
void tally_count(struct tally *tally, struct holder *holder, const struct census *census);

/* KFD counts so much for the process on that GPU, whatever its clients there show. */
void tally_add_kfd(struct tally *tally, const struct gpu *gpu, uint64_t bytes);

/*
 * Adds NVML's figure for the process, which covers what its DRM clients on that GPU have, and the
 * dma-bufs that it allocated there. `allocated` has the inodes that an earlier tally of this sample
 * was taken to have allocated, and gets those of this one.
 */
void tally_add_nvml(struct tally *tally, const struct gpu *gpu, const struct nvml_use *use,
                    struct map *allocated);

bool tally_is_empty(const struct tally *tally);

/* Sets `client->owner`. The client has at least one claim, and its holders have identities. */
void owner_choose(struct client *client, const char *proc);
