#include "daemon/history/read/inquiry.h"

#include "common/text.h"
#include "daemon/history/db/moment.h"
#include "proto/frame.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    TIME_LIMIT_S = 2, /* commits wait while a question is answered */
    STEPS_PER_CHECK = 10000,
    TEXT_SIZE = 1024,
    LIST_INITIAL = 4,
};

void inquiry_refuse(struct inquiry *inquiry, Wire__Status status, const char *format, ...)
{
    const uint32_t id = inquiry->reply.id;
    char sentence[TEXT_SIZE];
    char clean[TEXT_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(sentence, sizeof(sentence), format, arguments);
    va_end(arguments);
    text_clean(clean, sizeof(clean), sentence);

    wire__reply__init(&inquiry->reply);
    inquiry->reply.id = id;
    inquiry->reply.status = status;
    inquiry->reply.error = arena_string(&inquiry->arena, clean);
}

struct inquiry_range inquiry_range(const struct inquiry *inquiry, int64_t since, int64_t until)
{
    const struct timeline *timeline = &inquiry->timeline;

    return (struct inquiry_range){
        .since = moment_max(timeline_from_wall(timeline, since), inquiry->horizon),
        .until =
            until ? moment_min(timeline_from_wall(timeline, until), inquiry->now) : inquiry->now,
    };
}

struct inquiry_range inquiry_clip(struct inquiry_range range, const struct timeline_span *span)
{
    return (struct inquiry_range){moment_max(range.since, span->since),
                                  moment_min(range.until, span->until)};
}

void *inquiry_append(struct inquiry *inquiry, struct inquiry_list *list,
                     const ProtobufCMessageDescriptor *type)
{
    if (list->count == list->room) {
        const size_t room = list->room ? 2 * list->room : LIST_INITIAL;
        void **items = arena_array(&inquiry->arena, room, sizeof(*items));
        if (!items)
            return NULL;
        if (list->count)
            memcpy(items, list->items, list->count * sizeof(*items));
        list->items = items;
        list->room = room;
    }

    void *message = arena_message(&inquiry->arena, type);
    if (message)
        ((void **)list->items)[list->count++] = message;
    return message;
}

void inquiry_append_sample(struct inquiry *inquiry, struct inquiry_list *list, int64_t wall,
                           uint64_t used, uint64_t peak)
{
    Wire__Sample *sample = inquiry_append(inquiry, list, &wire__sample__descriptor);

    if (sample) {
        sample->time = wall;
        sample->used = used;
        sample->peak = peak;
    }
}

char *inquiry_text(struct inquiry *inquiry, sqlite3_stmt *row, int column)
{
    char clean[TEXT_SIZE];

    /* It was clean when stored, but the file can be edited. */
    text_clean(clean, sizeof(clean), db_text(row, column));
    return arena_string(&inquiry->arena, clean);
}

void inquiry_read_run(struct inquiry *inquiry, sqlite3_stmt *row, Wire__Run *run)
{
    const int64_t ended = db_i64(row, RUN_ENDED);

    if (!run)
        return;
    run->pid = db_u32(row, RUN_PID);
    run->uid = db_u32(row, RUN_UID);
    run->started = timeline_to_wall(&inquiry->timeline, db_i64(row, RUN_STARTED));
    run->ended = ended == MOMENT_NEVER ? 0 : timeline_to_wall(&inquiry->timeline, ended);
    run->peak = db_u64(row, RUN_PEAK);
    run->leaked = db_u64(row, RUN_LEAKED);
    run->allocations = db_u64(row, RUN_ALLOCATIONS);
    run->failures = db_u64(row, RUN_FAILURES);
    run->folded = db_u64(row, RUN_FOLDED);
    run->incomplete = db_i64(row, RUN_INCOMPLETE) != 0;
    run->name = inquiry_text(inquiry, row, RUN_NAME);
    run->unit = inquiry_text(inquiry, row, RUN_UNIT);
    run->application = inquiry_text(inquiry, row, RUN_APPLICATION);
    run->engine = inquiry_text(inquiry, row, RUN_ENGINE);
    run->source = inquiry_text(inquiry, row, RUN_SOURCE);
}

static void inquiry_dispatch(struct inquiry *inquiry, const Wire__Request *request)
{
    switch (request->body_case) {
    case WIRE__REQUEST__BODY_HISTORY:
        inquiry_history(inquiry, request->history);
        break;
    case WIRE__REQUEST__BODY_FAILURES:
        inquiry_failures(inquiry, request->failures);
        break;
    case WIRE__REQUEST__BODY_SERIES:
        inquiry_series(inquiry, request->series);
        break;
    case WIRE__REQUEST__BODY_SNAPSHOT:
        inquiry_snapshot(inquiry, request->snapshot);
        break;
    default:
        inquiry_refuse(inquiry, WIRE__STATUS__STATUS_UNSUPPORTED,
                       "history cannot answer this kind of request");
    }
}

static int inquiry_is_overdue(void *deadline)
{
    return clock_ns(CLOCK_MONOTONIC) > *(const uint64_t *)deadline;
}

static void inquiry_check(struct inquiry *inquiry)
{
    if (inquiry->db->error == SQLITE_INTERRUPT)
        inquiry_refuse(inquiry, WIRE__STATUS__STATUS_BUSY,
                       "reading that much history takes over %d s; ask for a shorter time, or for "
                       "fewer processes",
                       TIME_LIMIT_S);
    else if (inquiry->db->error)
        inquiry_refuse(inquiry, WIRE__STATUS__STATUS_FAILED,
                       "history cannot be read: %s; see the daemon's log, and try again",
                       inquiry->db->message);
    else if (frame_size(&inquiry->reply.base) > FRAME_REPLY_MAX)
        inquiry_refuse(inquiry, WIRE__STATUS__STATUS_BUSY,
                       "the answer is too large; ask for a shorter time");
}

uint8_t *inquiry_answer(struct db *db, int64_t horizon, const Wire__Request *request,
                        const struct history_viewer *viewer, size_t *size)
{
    uint64_t deadline = clock_ns(CLOCK_MONOTONIC) + TIME_LIMIT_S * NS_PER_S;
    struct inquiry inquiry = {
        .db = db,
        .horizon = horizon,
        .uid = viewer->sees_all ? INQUIRY_EVERYONE : (int64_t)viewer->uid,
        .reply = WIRE__REPLY__INIT,
    };
    uint8_t *frame = NULL;

    inquiry.reply.id = request->id;
    db_run(db, "BEGIN", DB_NO_ARGS);
    sqlite3_progress_handler(db->handle, STEPS_PER_CHECK, inquiry_is_overdue, &deadline);
    if (timeline_load(&inquiry.timeline, db, &inquiry.arena)) {
        inquiry.now = timeline_last(&inquiry.timeline)->until;
        inquiry_dispatch(&inquiry, request);
    }
    sqlite3_progress_handler(db->handle, 0, NULL, NULL);

    if (!inquiry.arena.failed) {
        inquiry_check(&inquiry);
        frame = malloc(frame_size(&inquiry.reply.base));
    }
    *size = frame ? frame_pack(&inquiry.reply.base, frame) : 0;
    arena_clear(&inquiry.arena);
    return frame;
}
