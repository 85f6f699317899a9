/* Parses the text of /proc/PID/fdinfo/FD. Any text at all may be given. */
#pragma once

#include "daemon/scanner/sources/buffer.h"

/*
 * What a DRM client holds, by the Wire__Place where it lies. Bytes that have spilled are in that
 * place alone. `shared` is a part of `total`.
 */
struct drm_fdinfo {
    uint64_t total[PLACES];
    uint64_t shared[PLACES];
    uint64_t internal;        /* this and the next are parts of the host's: made by the driver */
    uint64_t resident_in_cpu; /* in amdgpu's region "cpu", which can be another card's VRAM */
    uint64_t id;              /* 0: none is given */
    char pci[16];             /* "": none is given */
    bool tells_shared;        /* false: any part of `total` may be shared */
    bool tells_resident;      /* false: `total` may include buffers that have no pages */
    bool tells_spilled;       /* false: any part of what lies on the host may have spilled */
    bool omits_imports;       /* `total` lacks the buffers that it has from another device */
    bool shows_device;        /* this and the next: it lists such a region, even if that is empty */
    bool shows_host;
    bool has_drawn;  /* it has given the GPU work through the DRM driver, as ROCm does not */
    bool incomplete; /* a figure could not be understood, and is left out */
};

uint64_t sum_places(const uint64_t bytes[PLACES]);

/* Returns false if there is no drm-driver key, as with drivers that tell nothing. */
bool fdinfo_parse_drm(const char *text, struct drm_fdinfo *info);

/* Returns false unless the text is a dma-buf's. */
bool fdinfo_parse_dmabuf(const char *text, struct buffer *buffer);
