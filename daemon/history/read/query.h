/* What the answers to all kinds of request are built with. A request's fields are untrusted. */
#pragma once

#include "daemon/history/db/rows.h"
#include "daemon/history/read/timeline.h"
#include "query.pb-c.h"

enum {
    QUERY_ROWS_MAX = 10000, /* runs or failures in a reply */
    QUERY_EVERYONE = -1,
};

/* Builders skip what they cannot get: the errors of `db` and `arena` are checked at the end. */
struct history_query {
    struct db *db;
    struct arena arena; /* owns all that `reply` points to */
    struct timeline timeline;
    int64_t horizon, now;
    int64_t uid; /* whose runs may be shown, or INQUIRY_EVERYONE */
    Wire__Reply reply;
};

/* On the history clock, both included. Empty if `since` is the later. */
struct history_query_range {
    int64_t since, until;
};

/* A growing array of pointers to messages, in the arena. Zeroed, it is empty. */
struct history_query_list {
    void *items;
    size_t count, room;
};

/* For all_runs: those that overlap ?1 to ?2 and that the user ?3 may see. */
#define QUERY_RUNS_IN_RANGE "ended >= ?1 AND started <= ?2 AND ?3 IN (-1, uid)"

void history_query_refuse(struct history_query *query, Wire__Status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* From a request's wall-clock times, cut to what is kept. An `until` of 0 is now. */
struct history_query_range history_query_range(const struct history_query *query, int64_t since,
                                               int64_t until);

/* The part of a range that lies in a span. */
struct history_query_range history_query_clip(struct history_query_range range,
                                              const struct timeline_span *span);

/* Appends an initialised message and returns it, or NULL. */
void *history_query_append(struct history_query *query, struct history_query_list *list,
                           const ProtobufCMessageDescriptor *type);

void history_query_append_sample(struct history_query *query, struct history_query_list *list,
                                 int64_t wall, uint64_t used, uint64_t peak);

/* A copy of a column's text. */
char *history_query_text(struct history_query *query, sqlite3_stmt *row, int column);

/* NULL for a figure that is negative, and so unknown. */
Wire__Bytes *history_query_bytes(struct history_query *query, int64_t figure);

/* What an answer about `range` leaves out. */
Wire__Coverage *history_query_coverage(struct history_query *query,
                                       struct history_query_range range);

/* The columns of "SELECT * FROM all_runs". */
enum history_query_run_column {
    RUN_ID,
    RUN_PID,
    RUN_UID,
    RUN_STARTED,
    RUN_ENDED,
    RUN_PEAK,
    RUN_LEAKED,
    RUN_ALLOCATIONS,
    RUN_FAILURES,
    RUN_FOLDED,
    RUN_INCOMPLETE,
    RUN_NAME,
    RUN_UNIT,
    RUN_APPLICATION,
    RUN_ENGINE,
    RUN_SOURCE,
    RUN_DEVICE_LOCAL_PEAK,
    RUN_HOST_PEAK,
    RUN_OTHER_PEAK,
    RUN_CONTAINER,
    RUN_POD,
    RUN_JOB,
};

/* Fills `run`, unless it is NULL, from such a row. */
void history_query_read_run(struct history_query *query, sqlite3_stmt *row, Wire__Run *run);
