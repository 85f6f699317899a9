#include "client/ctl/views/column.h"

#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <strings.h>

/* The columns of figures are defined in common/figure.c. */
static const struct column columns[COLUMN_COUNT] = {
    [COLUMN_PID] = {"pid", "PID", COLUMN_IS_ID, false, "the process's id"},
    [COLUMN_USER] = {"user", "USER", COLUMN_IS_TEXT, false, "who runs it"},
    [COLUMN_NAME] = {"name", "NAME", COLUMN_IS_TEXT, false,
                     "the program, and the script that it runs"},
    [COLUMN_COMMAND] = {"command", "COMMAND", COLUMN_IS_TEXT, false,
                        "its command line, or [its name] if you cannot see that"},
    [COLUMN_UNIT] = {"unit", "UNIT", COLUMN_IS_TEXT, false, "its systemd unit"},
    [COLUMN_CONTAINER] = {"container", "CONTAINER", COLUMN_IS_TEXT, false, "its container"},
    [COLUMN_POD] = {"pod", "POD", COLUMN_IS_TEXT, false, "its Kubernetes pod"},
    [COLUMN_JOB] = {"job", "JOB", COLUMN_IS_TEXT, false, "its job on a cluster"},
    [COLUMN_PROCESSES] = {"processes", "PROCS", COLUMN_IS_COUNT, true,
                          "how many processes are in the group"},
    [COLUMN_GPU] = {"gpu", "GPU", COLUMN_IS_TEXT, true, "the GPUs that it uses"},
    [COLUMN_PEAK] = {"peak", "PEAK", COLUMN_IS_SIZE, false, "the highest RSS so far"},
    [COLUMN_RATE] = {"rate", "ALLOC/S", COLUMN_IS_COUNT, true, "allocations per second"},
    [COLUMN_FAILURES] = {"failures", "FAIL", COLUMN_IS_COUNT, true, "allocations that failed"},
    [COLUMN_SOURCE] = {"source", "SOURCE", COLUMN_IS_TEXT, false,
                       "who tells the figures: the driver, API calls or the kernel"},
};

/* The figure that a column shows, or NULL. */
static const struct figure_info *column_figure(enum column_id id)
{
    return id >= COLUMN_FIGURES && id < COLUMN_PEAK ? &figure_table[id - COLUMN_FIGURES] : NULL;
}

struct column column_get(enum column_id id)
{
    const struct figure_info *figure = column_figure(id);

    return figure
               ? (struct column){figure->name, figure->heading, COLUMN_IS_SIZE, true, figure->help}
               : columns[id];
}

static const char *column_name(size_t id)
{
    return id < COLUMN_COUNT ? column_get((enum column_id)id).name : NULL;
}

static int column_parse(const char *text, uint64_t *id)
{
    for (*id = 0; *id < COLUMN_COUNT; ++*id) {
        const struct column column = column_get((enum column_id) * id);
        if (strcasecmp(text, column.name) == 0 || strcasecmp(text, column.title) == 0)
            return 0;
    }
    return -EINVAL;
}

const struct value_type value_column = {
    .name = "COLUMN",
    .parse = column_parse,
    .choice = column_name,
};

bool column_descends(enum column_id id)
{
    return column_get(id).kind == COLUMN_IS_SIZE || column_get(id).kind == COLUMN_IS_COUNT;
}

bool column_is_known(enum column_id id, const struct row *row)
{
    if (column_get(id).kind == COLUMN_IS_TEXT)
        return row->texts[id] && *row->texts[id];
    return row->figures[id] >= 0;
}

int column_compare(enum column_id id, bool reverse, const struct row *a, const struct row *b)
{
    int order;

    if (!column_is_known(id, a) || !column_is_known(id, b))
        return column_is_known(id, b) - column_is_known(id, a);
    if (column_get(id).kind != COLUMN_IS_TEXT)
        order = compare_u64((uint64_t)a->figures[id], (uint64_t)b->figures[id]);
    else if (id == COLUMN_GPU || id == COLUMN_JOB)
        order = strverscmp(a->texts[id], b->texts[id]);
    else
        order = strcasecmp(a->texts[id], b->texts[id]);
    return column_descends(id) != reverse ? -order : order;
}

static struct formatted marked_size(enum column_id id, const struct row *row)
{
    const bool is_total = id == COLUMN_PSS || id == COLUMN_RSS;
    struct formatted cell;
    char *end = cell.text;

    if (id == COLUMN_RSS && row->growing)
        end = stpcpy(end, MARK_GROWING);
    if (is_total && row->incomplete)
        end = stpcpy(end, MARK_AT_LEAST);
    else if (is_total && row->estimated)
        end = stpcpy(end, MARK_ESTIMATED);
    else if (row->bounds & COLUMN_BIT(id))
        end = stpcpy(end, column_figure(id)->bound == BOUND_LOWER ? MARK_AT_LEAST : MARK_AT_MOST);
    if ((is_total || id == COLUMN_OTHER) && row->sampled && !row->on_screen)
        end = stpcpy(end, MARK_SAMPLED);
    if (row->on_screen && end > cell.text)
        end = cell.text + 1;
    stpcpy(end, format_size_short((uint64_t)row->figures[id]).text);
    return cell;
}

const char *column_cell(enum column_id id, const struct row *row, struct formatted *room)
{
    if (!column_is_known(id, row))
        return FORMAT_UNKNOWN;
    if (column_get(id).kind == COLUMN_IS_TEXT)
        return row->texts[id];

    const uint64_t figure = (uint64_t)row->figures[id];
    if (column_get(id).kind == COLUMN_IS_ID)
        *room = format_text("%" PRIu64, figure);
    else if (column_get(id).kind == COLUMN_IS_COUNT)
        *room = format_count(figure);
    else
        *room = marked_size(id, row);
    return room->text;
}
