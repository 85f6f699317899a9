/* What the scanner found of one process, as plain data. */
#pragma once

#include "daemon/ledger/api/change.h"

enum {
    SAMPLE_TEXT_SIZE = 64
};

/* What the kernel counts on one GPU, apart from the dma-bufs that could be identified. */
struct sample_usage {
    struct gpu *gpu;
    uint64_t private_bytes[PLACE_COUNT];
    uint64_t unidentified; /* shared, but nobody knows with whom */
    uint64_t began;        /* if it was read for an earlier sample, when that began; else 0 */
    uint8_t unidentified_place;
    bool tells_spilled; /* false: what has spilled is among the host's bytes */
    bool device_only;   /* it leaves out what lies on the host */
};

struct sample_buffer {
    uint64_t inode, size;
    struct gpu *gpu; /* NULL: the process does not show which */
    char exporter[SAMPLE_TEXT_SIZE], name[SAMPLE_TEXT_SIZE];
    uint8_t place;
    bool imported;
};

/* The ledger keeps no pointer into it. */
struct sample {
    uint64_t began;         /* it ended by the time of its change */
    uint64_t dmabuf_device; /* of the files that the inodes are of */
    bool incomplete;
    uint32_t usage_count, buffer_count;
    struct sample_usage *usages;
    struct sample_buffer *buffers; /* by inode, each once */
};
