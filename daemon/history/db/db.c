#include "daemon/history/db/db.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    PRIMARY_CODE_MASK = 0xff,
    PRAGMA_SIZE = 96,
};

struct statement {
    struct map_entry entry;
    sqlite3_stmt *prepared;
};

static void db_check(struct db *db, int result)
{
    if (result != SQLITE_OK)
        db_fail(db, result & PRIMARY_CODE_MASK, sqlite3_errmsg(db->handle));
}

struct db *db_new(const char *path)
{
    struct db *db = calloc(1, sizeof(*db));
    if (!db)
        return NULL;
    map_init(&db->statements);
    db_check(db,
             sqlite3_open_v2(path, &db->handle, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL));
    return db;
}

void db_free(struct db *db)
{
    if (!db)
        return;
    map_for_each (struct statement, statement, &db->statements)
        sqlite3_finalize(statement->prepared);
    map_clear(&db->statements);
    sqlite3_close(db->handle);
    free(db);
}

void db_fail(struct db *db, int error, const char *message)
{
    if (db->error)
        return;
    db->error = error;
    snprintf(db->message, sizeof(db->message), "%s", message);
}

int db_settle(struct db *db)
{
    const int error = db->error;

    db->error = SQLITE_OK;
    if (!db->handle)
        return error;
    for (sqlite3_stmt *each = NULL; (each = sqlite3_next_stmt(db->handle, each));)
        sqlite3_reset(each);
    if (!sqlite3_get_autocommit(db->handle))
        sqlite3_exec(db->handle, "ROLLBACK", NULL, NULL, NULL);
    return error;
}

void db_script(struct db *db, const char *sql)
{
    char *expanded = sql ? figure_columns_expand(sql) : NULL;

    if (!expanded)
        db_fail(db, SQLITE_NOMEM, "out of memory");
    if (!db->error)
        db_check(db, sqlite3_exec(db->handle, expanded, NULL, NULL, NULL));
    sqlite3_free(expanded);
}

void db_set_pragma(struct db *db, const char *name, int64_t value)
{
    char sql[PRAGMA_SIZE];

    snprintf(sql, sizeof(sql), "PRAGMA %s(%" PRId64 ")", name, value);
    db_script(db, sql);
}

static sqlite3_stmt *db_prepare(struct db *db, const char *sql)
{
    struct statement *statement = map_obtain(&db->statements, (uintptr_t)sql, sizeof(*statement));
    if (statement && statement->prepared) {
        sqlite3_reset(statement->prepared);
        return statement->prepared;
    }

    char *expanded = statement ? figure_columns_expand(sql) : NULL;
    if (expanded)
        db_check(db, sqlite3_prepare_v3(db->handle, expanded, -1, SQLITE_PREPARE_PERSISTENT,
                                        &statement->prepared, NULL));
    else
        db_fail(db, SQLITE_NOMEM, "out of memory");
    sqlite3_free(expanded);
    return statement ? statement->prepared : NULL;
}

sqlite3_stmt *db_query(struct db *db, const char *sql, struct db_args args)
{
    sqlite3_stmt *statement = db->error ? NULL : db_prepare(db, sql);
    const size_t count = min_u64(args.count, (size_t)sqlite3_bind_parameter_count(statement));

    for (size_t i = 0; i < count; i++)
        sqlite3_bind_int64(statement, (int)i + 1, args.values[i]);
    return statement;
}

bool db_step(struct db *db, sqlite3_stmt *statement)
{
    if (db->error)
        return false;

    const int result = sqlite3_step(statement);
    if (result != SQLITE_ROW && result != SQLITE_DONE)
        db_check(db, result);
    return result == SQLITE_ROW;
}

int db_finish(struct db *db, sqlite3_stmt *statement)
{
    while (db_step(db, statement))
        continue;
    return db->error ? 0 : sqlite3_changes(db->handle);
}

int db_run(struct db *db, const char *sql, struct db_args args)
{
    return db_finish(db, db_query(db, sql, args));
}

sqlite3_stmt *db_query_with_texts(struct db *db, const char *sql, struct db_args args,
                                  const char *const *texts)
{
    sqlite3_stmt *statement = db_query(db, sql, args);

    for (int i = 0; statement && texts[i]; i++)
        sqlite3_bind_text(statement, (int)args.count + i + 1, texts[i], -1, SQLITE_STATIC);
    return statement;
}

int db_run_with_texts(struct db *db, const char *sql, struct db_args args, const char *const *texts)
{
    return db_finish(db, db_query_with_texts(db, sql, args, texts));
}

int64_t db_value(struct db *db, const char *sql, struct db_args args, int64_t fallback)
{
    sqlite3_stmt *row = db_query(db, sql, args);
    const bool found = db_step(db, row) && sqlite3_column_type(row, 0) != SQLITE_NULL;
    const int64_t value = found ? db_i64(row, 0) : fallback;

    sqlite3_reset(row);
    return value;
}

const char *db_text(sqlite3_stmt *row, int column)
{
    const unsigned char *text = sqlite3_column_text(row, column);
    return text ? (const char *)text : "";
}

void db_set_cache_size(struct db *db, int32_t kib)
{
    char sql[64];

    snprintf(sql, sizeof(sql), "PRAGMA main.cache_size = -%d", kib);
    sqlite3_exec(db->handle, sql, NULL, NULL, NULL);
}
