#include "daemon/history/read/query.h"

#include "common/text.h"
#include "daemon/history/db/timestamp.h"
#include "proto/figures.h"

enum {
    STORED_TEXT_SIZE = 1024
};

struct query_range query_range(const struct history_query *query, int64_t since, int64_t until)
{
    const struct span_list *span_list = &query->span_list;

    return (struct query_range){
        .since = max_i64(span_list_from_wall(span_list, since), query->horizon),
        .until = until ? min_i64(span_list_from_wall(span_list, until), query->now) : query->now,
    };
}

struct query_range query_clip(struct query_range range, const struct stored_span *span)
{
    return (struct query_range){max_i64(range.since, span->since),
                                min_i64(range.until, span->until)};
}

Wire__Scanned query_scanned_at(struct history_query *query, const struct stored_span *span,
                               int64_t time)
{
    const int64_t running = db_value(query->db,
                                     "SELECT running, time FROM all_scanner_changes"
                                     "  WHERE time BETWEEN ?1 AND ?2 ORDER BY time DESC LIMIT 1",
                                     DB_ARGS(span->began, time), -1);

    return running < 0 ? WIRE__SCANNED__SCANNED_UNKNOWN
           : running   ? WIRE__SCANNED__SCANNED_YES
                       : WIRE__SCANNED__SCANNED_NO;
}

Wire__Sample *query_append_sample(struct history_query *query, Wire__Sample ***samples,
                                  size_t *count, int64_t wall, uint64_t used, uint64_t peak)
{
    Wire__Sample *sample = arena_append(&query->arena, samples, count, &wire__sample__descriptor);

    if (sample) {
        sample->time = wall;
        sample->used = used;
        sample->peak = peak;
    }
    return sample;
}

Wire__Coverage *query_coverage(struct history_query *query, struct query_range range)
{
    Wire__Coverage *coverage = arena_message(&query->arena, &wire__coverage__descriptor);
    if (!coverage)
        return NULL;

    query_read_row(query,
                   db_query(query->db,
                            "SELECT time AS culled_until, uid AS culled_uid FROM user_horizons"
                            "  WHERE time > ?1 AND ?2 IN (-1, uid) ORDER BY time DESC",
                            DB_ARGS(range.since, query->uid)),
                   &coverage->base);
    coverage->restricted = query->uid != QUERY_EVERYONE;
    return coverage;
}

struct row_reader row_reader_of(struct history_query *query, sqlite3_stmt *row,
                                const ProtobufCMessageDescriptor *type)
{
    struct row_reader reader = {query, row, sqlite3_column_count(row), {NULL}};

    reader.column_count = (int)min_i64(reader.column_count, QUERY_COLUMNS_MAX);
    for (int i = 0; i < reader.column_count; i++)
        reader.fields[i] = protobuf_c_message_descriptor_get_field_by_name(
            type, sqlite3_column_name(row, i) ?: "");
    return reader;
}

void *row_reader_fill(const struct row_reader *reader, void *message)
{
    struct history_query *query = reader->query;
    char clean[STORED_TEXT_SIZE];

    for (int i = 0; message && i < reader->column_count; i++) {
        const ProtobufCFieldDescriptor *field = reader->fields[i];
        if (!field)
            continue;
        if (field->type == PROTOBUF_C_TYPE_STRING) {
            /* It was clean when stored, but the file can be edited. */
            text_clean(clean, sizeof(clean), db_text(reader->row, i));
            *(char **)((char *)message + field->offset) = arena_string(&query->arena, clean);
            continue;
        }

        int64_t number = db_i64(reader->row, i);
        if (field->type == PROTOBUF_C_TYPE_INT64 && number)
            number = number == TIME_NEVER ? 0 : span_list_to_wall(&query->span_list, number);
        field_set(&query->arena, message, field, number);
    }
    return message;
}

void query_read_row(struct history_query *query, sqlite3_stmt *row, ProtobufCMessage *message)
{
    const struct row_reader reader = row_reader_of(query, row, message->descriptor);

    if (db_step(query->db, row))
        row_reader_fill(&reader, message);
}
