/* A report's stacks, in words. Those that read the same are one call site. */
#pragma once

#include "message.pb-c.h"
#include "proto/arena.h"

#include <time.h>

struct frame {
    const char *function; /* or else the module and the offset: "libfoo.so+0x1a2b" */
    const char *location; /* "file.c:12", or else the module's name, or "" */
};

enum site_figure {
    SITE_AT_PEAK,
    SITE_LEAKED,
    SITE_UNDESTROYED,
    SITE_MADE,
    SITE_FIGURES,
};

struct call_site {
    uint32_t *frames; /* indexes of the table's frames, innermost first */
    size_t depth;     /* 0: it stands for all that has no stack */
    size_t parts_at;  /* the first frame that tells it from every other site */
    bool truncated;
    uint64_t bytes[SITE_FIGURES];
};

struct call_sites {
    struct frame *frames;
    size_t frame_count, frame_capacity;
    struct call_site *all;
    size_t count;
    uint32_t *of_report; /* for each of the report's sites, its index in `all` */
    size_t report_count;
    struct arena arena;
};

/* `since` is as for symbols_new(). Returns 0 or -ENOMEM. Clear it even then. */
int call_sites_init(struct call_sites *sites, const Wire__WatchReport *report,
                    struct timespec since);
void call_sites_clear(struct call_sites *sites);

/* By the number that a report gives it. NULL for 0, and if `sites` is NULL. */
const struct call_site *call_sites_find(const struct call_sites *sites, uint32_t number);

struct frame_text {
    char text[1100];
};

/* "function (location)". */
struct frame_text frame_text(struct frame frame);

static inline struct frame_text call_site_frame(const struct call_sites *sites,
                                                const struct call_site *site, size_t index)
{
    return frame_text(sites->frames[site->frames[index]]);
}
