/*
 * When the daemon was recording, and how the history clock maps to the wall clock. The mapping
 * keeps order: where the wall clock was set back, the earlier spans move back with it.
 */
#pragma once

#include "daemon/history/db/db.h"
#include "proto/arena.h"

struct stored_span {
    int64_t since, until; /* on the history clock, both included */
    int64_t wall_offset;
    int64_t began; /* since when values carry over: `since`, unless this goes on from another */
};

/* In order, never empty; the last span ends now. */
struct span_list {
    struct stored_span *spans;
    size_t count;
};

/* False, with an error in `db` or `arena`, if it could not. The arena owns the spans. */
bool span_list_load(struct span_list *span_list, struct db *db, struct arena *arena);

int64_t span_list_to_wall(const struct span_list *span_list, int64_t time);

/* Takes any value. */
int64_t span_list_from_wall(const struct span_list *span_list, int64_t wall);

/* The first span that has not ended before `time`, or else the last. */
const struct stored_span *span_list_find(const struct span_list *span_list, int64_t time);

static inline const struct stored_span *span_list_last(const struct span_list *span_list)
{
    return &span_list->spans[span_list->count - 1];
}

/* Whether the machine was suspended after a span that is not the last. */
static inline bool span_has_suspend_after(const struct stored_span *span)
{
    return span[1].began != span[1].since && span[1].since > span->until + 1;
}

/* Whether recording stopped, or wall-clock time passed, after a span that is not the last. */
static inline bool span_has_gap_after(const struct stored_span *span)
{
    return span[1].began == span[1].since ||
           span[1].since + span[1].wall_offset > span->until + span->wall_offset + 1;
}
