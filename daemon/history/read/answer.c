#include "daemon/history/read/answer.h"

#include "proto/frame.h"

#include <stdlib.h>

/* Commits wait while a question is answered. A build for an emulator sets a longer limit. */
#ifndef HISTORY_TIME_LIMIT_S
#define HISTORY_TIME_LIMIT_S 2
#endif

enum {
    STEPS_PER_CHECK = 10000,
};

static void answer_dispatch(struct history_query *query, const Wire__Request *request)
{
    switch (request->body_case) {
    case WIRE__REQUEST__BODY_HISTORY:
        overview_answer(query, request->history);
        break;
    case WIRE__REQUEST__BODY_FAILURES:
        failures_answer(query, request->failures);
        break;
    case WIRE__REQUEST__BODY_ALERTS:
        alerts_answer(query, request->alerts);
        break;
    case WIRE__REQUEST__BODY_USAGE:
        usage_answer(query, request->usage);
        break;
    case WIRE__REQUEST__BODY_SERIES:
        series_answer(query, request->series);
        break;
    case WIRE__REQUEST__BODY_SNAPSHOT:
        instant_answer(query, request->snapshot);
        break;
    default:
        query_refuse(query, WIRE__STATUS__STATUS_UNSUPPORTED,
                     "history cannot answer this kind of request");
    }
}

static int answer_is_overdue(void *deadline)
{
    return clock_ns(CLOCK_MONOTONIC) > *(const uint64_t *)deadline;
}

static void answer_check(struct history_query *query)
{
    if (query->db->error == SQLITE_INTERRUPT)
        query_refuse(query, WIRE__STATUS__STATUS_BUSY,
                     "reading that much history takes over %d s; ask for a shorter time, or for "
                     "fewer processes",
                     HISTORY_TIME_LIMIT_S);
    else if (query->db->error)
        query_refuse(query, WIRE__STATUS__STATUS_FAILED,
                     "history cannot be read: %s; see the daemon's log, and try again",
                     query->db->message);
    else if (frame_size(&query->reply.base) > FRAME_REPLY_MAX)
        query_refuse(query, WIRE__STATUS__STATUS_BUSY,
                     "the answer is too large; ask for a shorter time");
}

uint8_t *answer_build(struct db *db, int64_t horizon, const Wire__Request *request,
                      const struct history_viewer *viewer, size_t *size)
{
    uint64_t deadline = clock_ns(CLOCK_MONOTONIC) + HISTORY_TIME_LIMIT_S * NS_PER_S;
    struct history_query query = {
        .db = db,
        .horizon = horizon,
        .uid = viewer->sees_all ? QUERY_EVERYONE : (int64_t)viewer->uid,
        .reply = WIRE__REPLY__INIT,
    };
    uint8_t *frame = NULL;

    query.reply.id = request->id;
    db_run(db, "BEGIN", DB_NO_ARGS);
    sqlite3_progress_handler(db->handle, STEPS_PER_CHECK, answer_is_overdue, &deadline);
    if (span_list_load(&query.span_list, db, &query.arena)) {
        query.now = span_list_last(&query.span_list)->until;
        answer_dispatch(&query, request);
    }
    sqlite3_progress_handler(db->handle, 0, NULL, NULL);

    if (!query.arena.failed) {
        answer_check(&query);
        frame = malloc(frame_size(&query.reply.base));
    }
    *size = frame ? frame_pack(&query.reply.base, frame) : 0;
    arena_clear(&query.arena);
    return frame;
}
