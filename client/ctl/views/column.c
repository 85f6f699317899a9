#include "client/ctl/views/column.h"

#include "client/ctl/output/format.h"
#include "common/util.h"

#include <inttypes.h>
#include <strings.h>

enum {
    PROCESSES = 1 << WIRE__GROUPING__GROUPING_NONE,
    USERS = 1 << WIRE__GROUPING__GROUPING_USER,
    UNITS = 1 << WIRE__GROUPING__GROUPING_UNIT,
    ALL = PROCESSES | USERS | UNITS,
};

_Static_assert((int)COLUMN_COUNT <= (int)TABLE_COLUMNS_MAX, "a table must hold every column");

const struct column columns[COLUMN_COUNT] = {
    [COLUMN_PID] = {"pid", "PID", COLUMN_IS_ID, PROCESSES, 0, 0, "the process's id"},
    [COLUMN_USER] = {"user", "USER", COLUMN_IS_TEXT, PROCESSES | USERS, 50, 6, "who runs it"},
    [COLUMN_NAME] = {"name", "NAME", COLUMN_IS_TEXT, PROCESSES, 0, 8, "the program"},
    [COLUMN_UNIT] = {"unit", "UNIT", COLUMN_IS_TEXT, PROCESSES | UNITS, 120, 8,
                     "its systemd unit or container"},
    [COLUMN_PROCESSES] = {"processes", "PROCS", COLUMN_IS_COUNT, USERS | UNITS, 40, 0,
                          "how many processes are in the group"},
    [COLUMN_PSS] = {"pss", "PSS", COLUMN_IS_SIZE, ALL, 0, 0,
                    "private memory, plus a fair part of what is shared; adds up to used"},
    [COLUMN_RSS] = {"rss", "RSS", COLUMN_IS_SIZE, ALL, 32, 0, "all that it holds, shared or not"},
    [COLUMN_PRIVATE] = {"private", "PRIV", COLUMN_IS_SIZE, ALL, 70, 0,
                        "the part of RSS that nobody else holds"},
    [COLUMN_SHARED] = {"shared", "SHARED", COLUMN_IS_SIZE, ALL, 56, 0,
                       "the part of RSS that others hold too"},
    [COLUMN_INTERNAL] = {"internal", "INTERN", COLUMN_IS_SIZE, ALL, 76, 0,
                         "the part of RSS that the driver took for itself"},
    [COLUMN_PEAK] = {"peak", "PEAK", COLUMN_IS_SIZE, PROCESSES, 62, 0, "the highest RSS so far"},
    [COLUMN_RATE] = {"rate", "ALLOC/S", COLUMN_IS_COUNT, ALL, 80, 0, "allocations per second"},
    [COLUMN_FAILURES] = {"failures", "FAIL", COLUMN_IS_COUNT, ALL, 42, 0,
                         "allocations that failed"},
    [COLUMN_SOURCE] = {"source", "SOURCE", COLUMN_IS_TEXT, PROCESSES, 100, 0,
                       "where the figures come from: the driver's report, or API calls"},
};

bool column_applies(enum column_id id, Wire__Grouping by)
{
    return columns[id].groupings & 1U << by;
}

struct column_set column_choose(Wire__Grouping by, enum column_id sort, int width, bool rates)
{
    struct column_set set = {.count = 0};

    for (enum column_id id = 0; id < COLUMN_COUNT; id++) {
        const struct column *column = &columns[id];
        const bool names_the_group =
            by != WIRE__GROUPING__GROUPING_NONE && column->kind == COLUMN_IS_TEXT;
        const bool wanted = width >= column->page_width && (rates || id != COLUMN_RATE);
        if (!column_applies(id, by) || !(wanted || names_the_group || id == sort))
            continue;
        set.ids[set.count] = id;
        set.layout[set.count++] = (struct table_column){
            column->title, column->kind != COLUMN_IS_TEXT, column->least_width};
    }
    return set;
}

bool column_descends(enum column_id id)
{
    return columns[id].kind == COLUMN_IS_SIZE || columns[id].kind == COLUMN_IS_COUNT;
}

static bool is_known(enum column_id id, const struct row *row)
{
    if (columns[id].kind == COLUMN_IS_TEXT)
        return row->texts[id] && *row->texts[id];
    return row->figures[id] >= 0;
}

int column_compare(enum column_id id, bool reverse, const struct row *a, const struct row *b)
{
    if (!is_known(id, a) || !is_known(id, b))
        return is_known(id, b) - is_known(id, a);

    const int order = columns[id].kind == COLUMN_IS_TEXT
                          ? strcasecmp(a->texts[id], b->texts[id])
                          : compare_u64((uint64_t)a->figures[id], (uint64_t)b->figures[id]);
    return column_descends(id) != reverse ? -order : order;
}

/* Padded, so that columns keep still while their figures change. */
static void add_size(struct table *table, enum column_id id, const struct row *row)
{
    const bool marked = id == COLUMN_PSS || id == COLUMN_RSS;
    const struct formatted size =
        format_text("%s%s%s", id == COLUMN_RSS && row->growing ? MARK_GROWING : "",
                    !marked           ? ""
                    : row->incomplete ? MARK_INCOMPLETE
                    : row->estimated  ? MARK_ESTIMATED
                                      : "",
                    format_size_short((uint64_t)row->figures[id]).text);

    table_addf(table, "%*s", id == COLUMN_RSS ? 6 : 5, size.text);
}

static void add_cell(struct table *table, enum column_id id, const struct row *row)
{
    if (!is_known(id, row))
        table_add(table, FORMAT_UNKNOWN);
    else if (columns[id].kind == COLUMN_IS_TEXT)
        table_add(table, row->texts[id]);
    else if (columns[id].kind == COLUMN_IS_ID)
        table_addf(table, "%" PRId64, row->figures[id]);
    else if (columns[id].kind == COLUMN_IS_COUNT)
        table_add(table, format_count((uint64_t)row->figures[id]).text);
    else
        add_size(table, id, row);
}

struct table column_tabulate(const struct column_set *set, const struct row *rows, size_t count)
{
    struct table table = {.columns = set->layout, .column_count = set->count};

    for (size_t row = 0; row < count; row++)
        for (size_t i = 0; i < set->count; i++)
            add_cell(&table, set->ids[i], &rows[row]);
    return table;
}
