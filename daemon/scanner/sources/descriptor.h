/* Looks at one descriptor of another process, which may close or reuse it at any moment. */
#pragma once

#include "daemon/scanner/sources/census.h"

enum descriptor_kind {
    DESCRIPTOR_OTHER, /* or closed */
    DESCRIPTOR_DRM,
    DESCRIPTOR_DMABUF,
};

/*
 * Tells by the link `name` in the folder of descriptors `links`, and for DRM sets `*node`. It asks
 * only for what the kernel has cached of a file, which may be on a server that never answers.
 */
enum descriptor_kind descriptor_classify(int links, const char *name, dev_t *node);

/* A descriptor of a DRM client. */
struct drm_descriptor {
    uint32_t pid, tid; /* the process, and the thread whose folder in /proc shows it */
    uint32_t fd;
    dev_t node;
};

/*
 * Reads its fdinfo, which can wake `gpu`. The reading's text lasts until the next call. Returns 0,
 * -ENODATA if its driver tells nothing, -EAGAIN if the driver has not answered yet, or -ESTALE if
 * it no longer leads to that node.
 */
int descriptor_read_drm(const struct census *census, struct drm_descriptor descriptor,
                        struct gpu *gpu, struct client_reading *reading);

/* False if it is no dma-buf. Sets `*device` to the st_dev of dma-bufs, if that is still 0. */
bool descriptor_read_dmabuf(int folder, uint32_t fd, struct buffer *buffer, uint64_t *device);
