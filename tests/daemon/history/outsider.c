#include "tests/daemon/history/outsider.h"

static int outsider_on_row(void *context, int count, char **values, char **names)
{
    const char **text = context;

    for (int i = 0; i < count; i++) {
        const char *separator = **text ? " " : "";
        *text = harness_format("%s%s%s", *text, i ? "|" : separator, values[i] ? values[i] : "");
    }
    return 0;
}

static sqlite3 *outsider_connect(const char *path, const char *sql, const char **rows)
{
    sqlite3 *other;

    assert_int_equal(sqlite3_open(path, &other), SQLITE_OK);
    sqlite3_busy_timeout(other, HARNESS_PATIENCE_MS);
    if (sqlite3_exec(other, sql, rows ? outsider_on_row : NULL, rows, NULL) != SQLITE_OK)
        harness_fail("%s: %s", sql, sqlite3_errmsg(other));
    return other;
}

const char *outsider_sql(const char *path, const char *sql)
{
    const char *rows = "";

    sqlite3_close(outsider_connect(path, sql, &rows));
    return rows;
}

sqlite3 *outsider_begin(const char *path, const char *sql)
{
    return outsider_connect(path, sql, NULL);
}
