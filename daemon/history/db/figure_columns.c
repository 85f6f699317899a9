#include "daemon/history/db/figure_columns.h"

#include <string.h>

static bool set_has(enum column_set set, enum figure figure)
{
    const struct figure_info *info = &figure_table[figure];

    return set == IN_SAMPLES || set == IN_SCENES
               ? info->sql_column != NULL
               : info->fields[set == IN_RUNS ? FIELD_RUN_PEAK : FIELD_HOLDER] != 0;
}

/* `list` is what follows the opening brace. Returns the closing one. */
static const char *list_expand(sqlite3_str *out, const char *list)
{
    const enum column_set set = *list == 's' ? IN_SAMPLES : *list == 'h' ? IN_HOLDERS : IN_RUNS;
    const char *text = strchr(list, '|') + 1, *end = strchr(list, '}');
    const char *comma = "";

    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        const struct figure_info *info = &figure_table[figure];
        if (!set_has(set, figure))
            continue;
        sqlite3_str_appendall(out, comma);
        comma = ", ";
        for (const char *at = text; at < end; at++) {
            if (*at == '@')
                sqlite3_str_appendf(out, set == IN_RUNS ? "%s_peak" : "%s",
                                    set == IN_SAMPLES ? info->sql_column : info->name);
            else
                sqlite3_str_appendchar(out, 1, *at);
        }
    }
    return end;
}

char *figure_columns_expand(const char *sql)
{
    sqlite3_str *out = sqlite3_str_new(NULL);

    for (; *sql; sql++) {
        if (*sql == '{')
            sql = list_expand(out, sql + 1);
        else
            sqlite3_str_appendchar(out, 1, *sql);
    }
    return sqlite3_str_finish(out);
}

/*
 * In a sample, what is unknown is NULL, and elsewhere -1. To save room, a sample also has NULL for
 * a pss that equals rss, and for a device_local that is all of rss but for host.
 */
void figure_columns_bind(sqlite3_stmt *statement, enum column_set set, struct figures figures)
{
    int64_t *of = figures.of;
    int parameter = sqlite3_bind_parameter_count(statement);

    if (set == IN_SAMPLES && of[FIGURE_PSS] == of[FIGURE_RSS])
        of[FIGURE_PSS] = FIGURE_UNKNOWN;
    if (set == IN_SAMPLES &&
        (of[FIGURE_HOST] < 0 || of[FIGURE_DEVICE_LOCAL] == of[FIGURE_RSS] - of[FIGURE_HOST]))
        of[FIGURE_DEVICE_LOCAL] = FIGURE_UNKNOWN;
    for (enum figure figure = FIGURE_COUNT; statement && figure-- > 0;) {
        if (set_has(set, figure) && set == IN_SAMPLES && of[figure] < 0)
            sqlite3_bind_null(statement, parameter--);
        else if (set_has(set, figure))
            sqlite3_bind_int64(statement, parameter--, of[figure]);
    }
}

struct figures figure_columns_read_sample(sqlite3_stmt *row)
{
    struct figures figures = figures_unknown();
    int64_t *of = figures.of;
    int column = sqlite3_column_count(row);

    for (enum figure figure = FIGURE_COUNT; figure-- > 0;)
        if (set_has(IN_SAMPLES, figure) && sqlite3_column_type(row, --column) != SQLITE_NULL)
            of[figure] = sqlite3_column_int64(row, column);
    if (of[FIGURE_PSS] < 0)
        of[FIGURE_PSS] = of[FIGURE_RSS];
    if (of[FIGURE_DEVICE_LOCAL] < 0 && of[FIGURE_HOST] >= 0)
        of[FIGURE_DEVICE_LOCAL] = (int64_t)((uint64_t)of[FIGURE_RSS] - (uint64_t)of[FIGURE_HOST]);
    return figures;
}
