/* dma-bufs, and lists of them. */
#pragma once

#include "scan.pb-c.h"

#include <stdbool.h>

enum {
    PLACES = WIRE__PLACE__PLACE_SPILLED + 1, /* the size of an array indexed by Wire__Place */
    BUFFERS_MAX = 16384,                     /* in one list, as in one ScannedProcess */
    BUFFER_TEXT_SIZE = 32,
};

#define PLACE(name) WIRE__PLACE__PLACE_##name

/* No size that is believed is larger, so no sum of them overflows. */
#define BYTES_MAX (UINT64_C(1) << 48)

struct buffer {
    uint64_t inode;
    uint64_t size;
    uint64_t node;       /* of the DRM device that exported it, if BPF found that; else 0 */
    uint32_t references; /* of its file, counted from some base; only in a list of all dma-bufs */
    uint8_t gpu;         /* its number; 0: not known */
    uint8_t place;       /* a Wire__Place */
    bool has_handle;     /* and not only a descriptor */
    bool imported;
    char exporter[BUFFER_TEXT_SIZE];
    char name[BUFFER_TEXT_SIZE];
};

/* A zeroed list is empty. */
struct buffers {
    struct buffer *items;
    size_t count;
    size_t capacity;
    bool overflowed; /* a buffer was left out, for a limit or for want of memory */
};

/* A buffer may be added any number of times. */
void buffers_add(struct buffers *list, const struct buffer *buffer);

/* Leaves each buffer once, the largest first. Of several entries, the one that tells most stays. */
void buffers_settle(struct buffers *list);

void buffers_clear(struct buffers *list);
