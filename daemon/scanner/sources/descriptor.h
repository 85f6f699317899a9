/* Looks at one descriptor of another process, which may close or reuse it at any moment. */
#pragma once

#include "daemon/scanner/sources/census.h"

enum descriptor_kind {
    DESCRIPTOR_OTHER, /* or closed */
    DESCRIPTOR_DRM,
    DESCRIPTOR_DMABUF,
};

/*
 * Tells by the link `name` in the folder of descriptors `links`, and for DRM sets `*node`. It does
 * not touch the file behind an ordinary descriptor, which may be on a server that never answers.
 */
enum descriptor_kind descriptor_classify(int links, const char *name, dev_t *node);

/*
 * Reads a DRM descriptor's fdinfo, which can wake `gpu`. `folder` is the process's or thread's in
 * /proc. Returns 0, -ENODATA if its driver tells nothing, or -ESTALE if it no longer leads to
 * `node`.
 */
int descriptor_read_drm(int folder, uint32_t fd, dev_t node, struct gpu *gpu,
                        struct drm_fdinfo *info);

/* False if it is no dma-buf. Sets `*device` to the st_dev of dma-bufs, if that is still 0. */
bool descriptor_read_dmabuf(int folder, uint32_t fd, struct buffer *buffer, uint64_t *device);
