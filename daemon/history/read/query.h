/* What the answers to all kinds of request are built with. A request's fields are untrusted. */
#pragma once

#include "daemon/history/db/rows.h"
#include "daemon/history/read/span_list.h"
#include "proto/reasons.h"

enum {
    QUERY_ROWS_MAX = 10000, /* runs or failures in a reply */
    QUERY_EVERYONE = -1,
    QUERY_COLUMNS_MAX = 48,
};

/* Builders skip what they cannot get: the errors of `db` and `arena` are checked at the end. */
struct history_query {
    struct db *db;
    struct arena arena; /* owns all that `reply` points to */
    struct span_list span_list;
    int64_t horizon, now;
    int64_t uid; /* whose runs may be shown, or QUERY_EVERYONE */
    Wire__Reply reply;
};

/* On the history clock, both included. Empty if `since` is the later. */
struct query_range {
    int64_t since, until;
};

/* For all_runs: those that overlap ?1 to ?2 and that the user ?3 may see. */
#define QUERY_RUNS_IN_RANGE "ended >= ?1 AND started <= ?2 AND ?3 IN (-1, uid)"

/* From a request's wall-clock times, cut to what is kept. An `until` of 0 is now. */
struct query_range query_range(const struct history_query *query, int64_t since, int64_t until);

/* The part of a range that lies in a span. */
struct query_range query_clip(struct query_range range, const struct stored_span *span);

/* What an answer about `range` leaves out. */
Wire__Coverage *query_coverage(struct history_query *query, struct query_range range);

/* Whether a scanner was running at a time in that span. */
Wire__Scanned query_scanned_at(struct history_query *query, const struct stored_span *span,
                               int64_t time);

/* For a repeated field. Their times are the wall clock's, as are `since` and `until` below. */
struct gap_list {
    Wire__Gap **gaps;
    size_t count;
};

struct gap_list gaps_list_unrecorded(struct history_query *query, int64_t since, int64_t until);
struct gap_list gaps_list_unscanned(struct history_query *query, struct query_range range);

/* Appends a sample to a repeated field, as ARENA_APPEND() does. */
Wire__Sample *query_append_sample(struct history_query *query, Wire__Sample ***samples,
                                  size_t *count, int64_t wall, uint64_t used, uint64_t peak);

/*
 * Reads rows into messages: each column goes to the field of the same name, if there is one. Text
 * is cleaned. A field of the type int64 is a time, and is put on the wall clock.
 */
struct row_reader {
    struct history_query *query;
    sqlite3_stmt *row;
    int column_count;
    const ProtobufCFieldDescriptor *fields[QUERY_COLUMNS_MAX];
};

struct row_reader row_reader_of(struct history_query *query, sqlite3_stmt *row,
                                const ProtobufCMessageDescriptor *type);

/* From the row that the statement stands at. Returns the message, which may be NULL. */
void *row_reader_fill(const struct row_reader *reader, void *message);

/* Fills `message` from the statement's first row, if it has one. */
void query_read_row(struct history_query *query, sqlite3_stmt *row, ProtobufCMessage *message);

/* The answers, each in the file of its name. Alerts are with the failures. */
void alerts_answer(struct history_query *query, const Wire__AlertsRequest *request);
void failures_answer(struct history_query *query, const Wire__FailuresRequest *request);
void instant_answer(struct history_query *query, const Wire__SnapshotRequest *request);
void overview_answer(struct history_query *query, const Wire__HistoryRequest *request);
void series_answer(struct history_query *query, const Wire__SeriesRequest *request);
void usage_answer(struct history_query *query, const Wire__UsageRequest *request);
