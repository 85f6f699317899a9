#include "daemon/history/read/inquiry.h"

#include "common/text.h"
#include "daemon/history/db/moment.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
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

Wire__Bytes *inquiry_bytes(struct inquiry *inquiry, int64_t figure)
{
    Wire__Bytes *bytes =
        figure < 0 ? NULL : arena_message(&inquiry->arena, &wire__bytes__descriptor);

    if (bytes)
        bytes->value = (uint64_t)figure;
    return bytes;
}

Wire__Coverage *inquiry_coverage(struct inquiry *inquiry, struct inquiry_range range)
{
    Wire__Coverage *coverage = arena_message(&inquiry->arena, &wire__coverage__descriptor);
    if (!coverage)
        return NULL;

    sqlite3_stmt *row = db_query(inquiry->db,
                                 "SELECT time, uid FROM user_horizons WHERE time > ?1 AND ?2 IN "
                                 "(-1, uid) ORDER BY time DESC",
                                 DB_ARGS(range.since, inquiry->uid));
    if (db_step(inquiry->db, row)) {
        coverage->culled_until = timeline_to_wall(&inquiry->timeline, db_i64(row, 0));
        coverage->culled_uid = db_u32(row, 1);
    }
    coverage->restricted = inquiry->uid != INQUIRY_EVERYONE;
    return coverage;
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
    run->container = inquiry_text(inquiry, row, RUN_CONTAINER);
    run->pod = inquiry_text(inquiry, row, RUN_POD);
    run->job = inquiry_text(inquiry, row, RUN_JOB);
    run->device_local_peak = inquiry_bytes(inquiry, db_i64(row, RUN_DEVICE_LOCAL_PEAK));
    run->host_peak = inquiry_bytes(inquiry, db_i64(row, RUN_HOST_PEAK));
    run->other_peak = inquiry_bytes(inquiry, db_i64(row, RUN_OTHER_PEAK));
}
