/*
 * Who has what open: the DRM clients, and the processes that hold them or dma-bufs. The sources
 * fill it anew for each sample. What a later sample needs of an earlier one is kept here too.
 */
#pragma once

#include "common/map.h"
#include "daemon/scanner/sources/bpf/record.h"
#include "daemon/scanner/sources/fdinfo.h"
#include "daemon/scanner/sources/gpu.h"
#include "daemon/scanner/sources/process.h"

enum {
    HOLDER_CLAIMS_MAX = 4096
};

#define UNHELD(name) WIRE__UNHELD_STATE__UNHELD_STATE_##name

/* One opening of a DRM node, however many descriptors lead to it. */
struct client {
    struct map_entry entry;
    struct gpu *gpu;

    /* From BPF, for this sample. */
    struct handle_table table;
    struct buffers handles;
    bool has_table;

    /* The last that was read. It is not from this sample if it was held back, or is late. */
    struct drm_fdinfo read;
    uint64_t read_at; /* the start of the sample that asked for it; 0: never */
    bool has_changed; /* since the reading before */
    char *text;       /* as it was read; kept only for a capture */

    struct drm_fdinfo info; /* what counts of `read` in this sample */

    struct list claims;
    struct holder *owner; /* the process that it counts for */
};

/* A holder's descriptors for one client. */
struct claim {
    struct list holder_link;
    struct list client_link;
    struct holder *holder;
    struct client *client;
    uint32_t tid; /* these three are of the first descriptor */
    uint32_t fd;
    dev_t node;
};

struct holder {
    struct map_entry entry;
    uint32_t pid;
    struct process_identity identity;
    uint64_t cpu_time; /* at the last sample */
    struct process_names names;
    bool is_named; /* they were read when it had last run */

    /* For this sample. */
    bool is_seen;
    bool has_run; /* since the last sample */
    bool incomplete;
    struct list claims;
    size_t claim_count;
    struct buffers buffers; /* those that it has descriptors or mappings for */
};

struct census {
    char proc[256]; /* where procfs is */
    struct gpus gpus;
    uint64_t began;          /* this sample */
    uint64_t searched_since; /* this sample has found all that any process held at that time */
    uint64_t dmabuf_device;
    uint64_t mapped_device; /* a guess at `dmabuf_device`, from a mapping that could be a forgery */
    struct map holders;     /* by pid */
    struct map clients;     /* by a key that the source chooses */
    bool has_silent_client; /* one is left out, since its driver prints nothing in fdinfo */

    struct buffers unheld; /* the dma-bufs that no process holds; empty unless that is known */
    Wire__UnheldState unheld_state;
};

void census_init(struct census *census);
void census_clear(struct census *census);

/* Forgets who holds what. */
void census_begin(struct census *census, uint64_t now);

/* Removes the holders that were not seen, and the clients that nobody holds. */
void census_drop_unseen(struct census *census);

/* Each adds what is new, and returns NULL without memory. A holder is marked as seen. */
struct holder *census_holder(struct census *census, uint32_t pid);
struct client *census_client(struct census *census, uint64_t key);

/* Notes that `holder` has `client` open, as descriptor `fd` of its thread `tid`. */
void holder_claim(struct holder *holder, struct client *client, uint32_t tid, uint32_t fd,
                  dev_t node);

/* Takes back all that was noted for it in this sample. */
void holder_release(struct holder *holder);

/* Whether fdinfo may be read now without waking the GPU, or keeping it awake. */
bool client_may_be_read(const struct client *client);

/* What a client's fdinfo said. `text` is borrowed. */
struct client_reading {
    struct drm_fdinfo info;
    uint64_t asked_at; /* the start of that sample */
    const char *text;
};

/* A partition's client becomes its card's. */
void census_take_reading(struct census *census, struct client *client,
                         const struct client_reading *reading);

/* Sets its `info` and settles its handles, once all clients have been read. */
void client_settle(struct client *client);
