#include "daemon/history/read/query.h"

#include "common/text.h"
#include "daemon/history/db/moment.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
    TEXT_SIZE = 1024,
    LIST_INITIAL = 4,
};

void history_query_refuse(struct history_query *query, Wire__Status status, const char *format, ...)
{
    const uint32_t id = query->reply.id;
    char sentence[TEXT_SIZE];
    char clean[TEXT_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(sentence, sizeof(sentence), format, arguments);
    va_end(arguments);
    text_clean(clean, sizeof(clean), sentence);

    wire__reply__init(&query->reply);
    query->reply.id = id;
    query->reply.status = status;
    query->reply.error = arena_string(&query->arena, clean);
}

struct history_query_range history_query_range(const struct history_query *query, int64_t since,
                                               int64_t until)
{
    const struct timeline *timeline = &query->timeline;

    return (struct history_query_range){
        .since = moment_max(timeline_from_wall(timeline, since), query->horizon),
        .until = until ? moment_min(timeline_from_wall(timeline, until), query->now) : query->now,
    };
}

struct history_query_range history_query_clip(struct history_query_range range,
                                              const struct timeline_span *span)
{
    return (struct history_query_range){moment_max(range.since, span->since),
                                        moment_min(range.until, span->until)};
}

void *history_query_append(struct history_query *query, struct history_query_list *list,
                           const ProtobufCMessageDescriptor *type)
{
    if (list->count == list->room) {
        const size_t room = list->room ? 2 * list->room : LIST_INITIAL;
        void **items = arena_array(&query->arena, room, sizeof(*items));
        if (!items)
            return NULL;
        if (list->count)
            memcpy(items, list->items, list->count * sizeof(*items));
        list->items = items;
        list->room = room;
    }

    void *message = arena_message(&query->arena, type);
    if (message)
        ((void **)list->items)[list->count++] = message;
    return message;
}

void history_query_append_sample(struct history_query *query, struct history_query_list *list,
                                 int64_t wall, uint64_t used, uint64_t peak)
{
    Wire__Sample *sample = history_query_append(query, list, &wire__sample__descriptor);

    if (sample) {
        sample->time = wall;
        sample->used = used;
        sample->peak = peak;
    }
}

char *history_query_text(struct history_query *query, sqlite3_stmt *row, int column)
{
    char clean[TEXT_SIZE];

    /* It was clean when stored, but the file can be edited. */
    text_clean(clean, sizeof(clean), db_text(row, column));
    return arena_string(&query->arena, clean);
}

Wire__Bytes *history_query_bytes(struct history_query *query, int64_t figure)
{
    Wire__Bytes *bytes = figure < 0 ? NULL : arena_message(&query->arena, &wire__bytes__descriptor);

    if (bytes)
        bytes->value = (uint64_t)figure;
    return bytes;
}

Wire__Coverage *history_query_coverage(struct history_query *query,
                                       struct history_query_range range)
{
    Wire__Coverage *coverage = arena_message(&query->arena, &wire__coverage__descriptor);
    if (!coverage)
        return NULL;

    sqlite3_stmt *row = db_query(query->db,
                                 "SELECT time, uid FROM user_horizons WHERE time > ?1 AND ?2 IN "
                                 "(-1, uid) ORDER BY time DESC",
                                 DB_ARGS(range.since, query->uid));
    if (db_step(query->db, row)) {
        coverage->culled_until = timeline_to_wall(&query->timeline, db_i64(row, 0));
        coverage->culled_uid = db_u32(row, 1);
    }
    coverage->restricted = query->uid != QUERY_EVERYONE;
    return coverage;
}

void history_query_read_run(struct history_query *query, sqlite3_stmt *row, Wire__Run *run)
{
    const int64_t ended = db_i64(row, RUN_ENDED);

    if (!run)
        return;
    run->pid = db_u32(row, RUN_PID);
    run->uid = db_u32(row, RUN_UID);
    run->started = timeline_to_wall(&query->timeline, db_i64(row, RUN_STARTED));
    run->ended = ended == MOMENT_NEVER ? 0 : timeline_to_wall(&query->timeline, ended);
    run->peak = db_u64(row, RUN_PEAK);
    run->leaked = db_u64(row, RUN_LEAKED);
    run->allocations = db_u64(row, RUN_ALLOCATIONS);
    run->failures = db_u64(row, RUN_FAILURES);
    run->folded = db_u64(row, RUN_FOLDED);
    run->incomplete = db_i64(row, RUN_INCOMPLETE) != 0;
    run->name = history_query_text(query, row, RUN_NAME);
    run->unit = history_query_text(query, row, RUN_UNIT);
    run->application = history_query_text(query, row, RUN_APPLICATION);
    run->engine = history_query_text(query, row, RUN_ENGINE);
    run->source = history_query_text(query, row, RUN_SOURCE);
    run->container = history_query_text(query, row, RUN_CONTAINER);
    run->pod = history_query_text(query, row, RUN_POD);
    run->job = history_query_text(query, row, RUN_JOB);
    run->device_local_peak = history_query_bytes(query, db_i64(row, RUN_DEVICE_LOCAL_PEAK));
    run->host_peak = history_query_bytes(query, db_i64(row, RUN_HOST_PEAK));
    run->other_peak = history_query_bytes(query, db_i64(row, RUN_OTHER_PEAK));
}
