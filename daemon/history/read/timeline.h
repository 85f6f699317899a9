/*
 * When the daemon was recording, and how the history clock maps to the wall clock. The mapping
 * keeps order: where the wall clock was set back, the earlier spans move back with it.
 */
#pragma once

#include "daemon/history/db/db.h"
#include "proto/arena.h"

struct timeline_span {
    int64_t since, until; /* on the history clock, both included */
    int64_t wall_offset;
    int64_t began; /* since when values carry over: `since`, unless the wall clock stepped then */
};

/* In order, never empty; the last span ends now. */
struct timeline {
    struct timeline_span *spans;
    size_t count;
};

/* False, with an error in `db` or `arena`, if it could not. The arena owns the spans. */
bool timeline_load(struct timeline *timeline, struct db *db, struct arena *arena);

int64_t timeline_to_wall(const struct timeline *timeline, int64_t time);

/* Takes any value. */
int64_t timeline_from_wall(const struct timeline *timeline, int64_t wall);

/* The first span that has not ended before `time`, or else the last. */
const struct timeline_span *timeline_find(const struct timeline *timeline, int64_t time);

static inline const struct timeline_span *timeline_last(const struct timeline *timeline)
{
    return &timeline->spans[timeline->count - 1];
}

/* Whether recording stopped, or wall-clock time passed, after a span that is not the last. */
static inline bool timeline_has_gap_after(const struct timeline_span *span)
{
    return span[1].began == span[1].since ||
           span[1].since + span[1].wall_offset > span->until + span->wall_offset + 1;
}
