/* Parses the text of /proc/PID/fdinfo/FD. Any text at all may be given. */
#pragma once

#include "daemon/scanner/sources/buffer.h"

/* What a DRM client holds, by Wire__Place. `shared` is a part of `total`. */
struct drm_fdinfo {
    uint64_t total[PLACES];
    uint64_t shared[PLACES];
    uint64_t id;       /* 0: none is given */
    char pci[16];      /* "": none is given */
    bool tells_shared; /* false: any part of `total` may be shared */
    bool incomplete;   /* a figure could not be understood, and is left out */
};

/* Returns false if there is no drm-driver key, as with drivers that tell nothing. */
bool fdinfo_parse_drm(const char *text, struct drm_fdinfo *info);

/* Returns false unless the text is a dma-buf's. */
bool fdinfo_parse_dmabuf(const char *text, struct buffer *buffer);
