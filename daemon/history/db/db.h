/*
 * A SQLite connection with cached statements and a sticky error: after the first failure every
 * call does nothing and every query has no rows, so a caller checks once, with db_settle().
 * Its SQL has the lists of figure_columns.h. For one thread at a time.
 */
#pragma once

#include "common/map.h"
#include "daemon/history/db/figure_columns.h"

#include <sqlite3.h>
#include <stdbool.h>

enum {
    DB_MESSAGE_SIZE = 200,
    DB_CACHE_KIB = 512, /* as a rule */
};

struct db {
    sqlite3 *handle;
    struct map statements;         /* by the address of their SQL */
    int error;                     /* a primary SQLite result code */
    char message[DB_MESSAGE_SIZE]; /* of the last error; outlasts db_settle() */
};

/* Integers for the parameters ?1, ?2 and so on. A statement may use only the first few. */
struct db_args {
    const int64_t *values;
    size_t count;
};

#define DB_ARGS(...)                                                                               \
    ((struct db_args){(const int64_t[]){__VA_ARGS__},                                              \
                      sizeof((const int64_t[]){__VA_ARGS__}) / sizeof(int64_t)})
#define DB_NO_ARGS ((struct db_args){NULL, 0})
#define DB_TEXTS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* NULL if memory ran out; any other failure is the sticky error. */
struct db *db_new(const char *path);
void db_free(struct db *db);

/* Sets the sticky error, unless there is one. */
void db_fail(struct db *db, int error, const char *message);

/* Ends all statements, rolls back what is not committed, and returns and clears the error. */
int db_settle(struct db *db);

/* Runs any number of statements, uncached. NULL stands for text that memory ran out for. */
void db_script(struct db *db, const char *sql);
void db_set_pragma(struct db *db, const char *name, int64_t value);

/* This works after an error too. */
void db_set_cache_size(struct db *db, int32_t kib);

/*
 * Starts a statement, which `db` owns. It is cached by the address of `sql`, which must therefore
 * be a constant, and starting it again ends its earlier use. NULL after an error, which the
 * functions below accept.
 */
sqlite3_stmt *db_query(struct db *db, const char *sql, struct db_args args);

/* Whether there is another row. */
bool db_step(struct db *db, sqlite3_stmt *statement);

/* Runs a statement to its end, and returns how many rows it changed if it is one that does. */
int db_finish(struct db *db, sqlite3_stmt *statement);
int db_run(struct db *db, const char *sql, struct db_args args);

/* As db_query() and db_run(). The texts follow the integers, and must outlast the last step. */
sqlite3_stmt *db_query_with_texts(struct db *db, const char *sql, struct db_args args,
                                  const char *const *texts);
int db_run_with_texts(struct db *db, const char *sql, struct db_args args,
                      const char *const *texts);

/* The first column of the first row, or `fallback` if that is missing or NULL. */
int64_t db_value(struct db *db, const char *sql, struct db_args args, int64_t fallback);

static inline bool db_error_is_corruption(int error)
{
    return error == SQLITE_CORRUPT || error == SQLITE_NOTADB;
}

static inline int64_t db_i64(sqlite3_stmt *row, int column)
{
    return sqlite3_column_int64(row, column);
}

static inline uint64_t db_u64(sqlite3_stmt *row, int column)
{
    return (uint64_t)sqlite3_column_int64(row, column);
}

static inline uint32_t db_u32(sqlite3_stmt *row, int column)
{
    return (uint32_t)sqlite3_column_int64(row, column);
}

/* Never NULL; valid until the next step. */
const char *db_text(sqlite3_stmt *row, int column);
