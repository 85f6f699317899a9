#include "client/ctl/views/layout.h"

#include "client/ctl/output/display.h"
#include "common/util.h"

#include <limits.h>
#include <string.h>

_Static_assert((int)COLUMN_COUNT <= (int)TABLE_COLUMNS_MAX, "a table must hold every column");

enum {
    CROWDED_WIDTH = 60, /* in a narrower page, even the columns that must show may not fit */
    TEXT_WIDTH_LEAST = 8,
    TEXT_WIDTH_USUAL = 12, /* a longer text is shown in full only if there is room to spare */
    COMMAND_WIDTH_USUAL = 36,
};

/* The most useful first. Any column that is not listed comes after these. */
// clang-format off
static const enum column_id ranking[] = {
    COLUMN_PID, COLUMN_NAME, COLUMN_PSS, COLUMN_PROCESSES, COLUMN_SPILLED, COLUMN_RSS, COLUMN_GPU,
    COLUMN_USER, COLUMN_PEAK, COLUMN_OF(FIGURE_DEVICE_LOCAL), COLUMN_OF(FIGURE_HOST),
    COLUMN_FAILURES, COLUMN_OF(FIGURE_SHARED), COLUMN_JOB, COLUMN_OF(FIGURE_UNUSED), COLUMN_OTHER,
    COLUMN_CONTAINER, COLUMN_RATE, COLUMN_OF(FIGURE_PRIVATE), COLUMN_OF(FIGURE_INTERNAL),
    COLUMN_SOURCE, COLUMN_POD, COLUMN_UNIT, COLUMN_COMMAND,
};
// clang-format on

/* In a pipe these always come, and come first, so that scripts may count fields. */
static const uint32_t fixed_in_a_pipe =
    COLUMN_BIT(COLUMN_PID) | COLUMN_BIT(COLUMN_USER) | COLUMN_BIT(COLUMN_NAME) |
    COLUMN_BIT(COLUMN_PROCESSES) | COLUMN_BIT(COLUMN_PSS) | COLUMN_BIT(COLUMN_RSS) |
    COLUMN_BIT(COLUMN_OF(FIGURE_PRIVATE)) | COLUMN_BIT(COLUMN_OF(FIGURE_SHARED)) |
    COLUMN_BIT(COLUMN_OF(FIGURE_INTERNAL)) | COLUMN_BIT(COLUMN_PEAK) | COLUMN_BIT(COLUMN_RATE) |
    COLUMN_BIT(COLUMN_FAILURES);

/* Figures are padded, so that columns keep still while they change. */
static int padded_width(enum column_id id)
{
    if (column_get(id).kind != COLUMN_IS_SIZE)
        return 0;
    return id == COLUMN_PSS || id == COLUMN_RSS || id == COLUMN_OTHER ? 6 : 5;
}

/* The room to set aside for a column, with the gap after it. */
static int column_room(const struct listing *listing, enum column_id id, int page_width)
{
    const bool names_the_row = id == COLUMN_NAME || id == group_column(listing->by);
    const int most = id == COLUMN_COMMAND ? COMMAND_WIDTH_USUAL
                     : names_the_row      ? page_width * 3 / 10
                                          : TEXT_WIDTH_USUAL;
    int width = (int)max_u64(strlen(column_get(id).title), (uint64_t)padded_width(id));
    struct formatted room;

    for (size_t i = 0; page_width && i < listing->count && width < most; i++) {
        const int cell = display_width(column_cell(id, &listing->rows[i], &room));
        if (cell > width)
            width = cell < most ? cell : most;
    }
    return width + 1;
}

/* On a GPU that shares the computer's memory, VRAM and HOST are one pool. */
static bool has_own_memory(const Wire__Snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        if (!snapshot->gpus[i]->unified && !snapshot->gpus[i]->unplaced)
            return true;
    return false;
}

static bool tells_something(const struct listing *listing, enum column_id id)
{
    if (id == COLUMN_GPU)
        return listing->snapshot.n_gpus > 1;
    /* It is a part of VRAM and HOST, but beside them it reads as more. */
    if (id == COLUMN_OTHER && listing->on_screen)
        return false;
    if (fixed_in_a_pipe & COLUMN_BIT(id))
        return id != COLUMN_RATE || listing->live;
    if ((id == COLUMN_OF(FIGURE_DEVICE_LOCAL) || id == COLUMN_OF(FIGURE_HOST)) &&
        !has_own_memory(&listing->snapshot))
        return false;
    for (size_t i = 0; i < listing->count; i++)
        if (id == COLUMN_SPILLED ? listing->rows[i].figures[id] > 0
                                 : column_is_known(id, &listing->rows[i]))
            return true;
    return false;
}

static uint32_t pick(const struct listing *listing, const struct layout_choice *choice,
                     enum column_id sort, int width)
{
    const bool commands = choice->commands && listing->by == WIRE__GROUPING__GROUPING_NONE;
    uint32_t wanted = choice->shown, unwanted = choice->hidden;
    uint32_t picked = 0;
    int room = width ? width + 1 : INT_MAX;

    wanted |= (COLUMN_BIT(sort) | COLUMN_BIT(group_column(listing->by))) & ~unwanted;
    if (listing->by == WIRE__GROUPING__GROUPING_NONE && !commands)
        wanted |= COLUMN_BIT(COLUMN_NAME) & ~unwanted;
    if (commands) {
        wanted |= COLUMN_BIT(COLUMN_COMMAND);
        unwanted |= COLUMN_BIT(COLUMN_NAME);
    }
    if (!width)
        unwanted |=
            COLUMN_BIT(COLUMN_UNIT) | COLUMN_BIT(COLUMN_SOURCE) | COLUMN_BIT(COLUMN_COMMAND);

    for (enum column_id id = 0; id < COLUMN_COUNT; id++) {
        if ((wanted & COLUMN_BIT(id)) && group_has_column(listing->by, id)) {
            picked |= COLUMN_BIT(id);
            room -= column_room(listing, id, width);
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(ranking) + COLUMN_COUNT; i++) {
        const enum column_id id =
            i < ARRAY_SIZE(ranking) ? ranking[i] : (enum column_id)(i - ARRAY_SIZE(ranking));
        if (((picked | unwanted) & COLUMN_BIT(id)) || !group_has_column(listing->by, id) ||
            !tells_something(listing, id))
            continue;
        room -= column_room(listing, id, width);
        if (room < 0)
            break;
        picked |= COLUMN_BIT(id);
    }
    return picked ? picked : COLUMN_BIT(group_column(listing->by));
}

static int place_of(const struct listing *listing, const struct layout_choice *choice,
                    enum column_id id, int width)
{
    const bool fixed = (fixed_in_a_pipe & COLUMN_BIT(id)) || id == group_column(listing->by);
    return 2 * choice->places[id] + (!width && !fixed);
}

struct layout layout_choose(const struct listing *listing, const struct layout_choice *choice,
                            enum column_id sort, int width)
{
    struct layout layout = {.shown = pick(listing, choice, sort, width)};

    for (enum column_id id = 0; id < COLUMN_COUNT; id++) {
        if (!(layout.shown & COLUMN_BIT(id)))
            continue;
        size_t at = layout.count++;
        for (; at && place_of(listing, choice, layout.ids[at - 1], width) >
                         place_of(listing, choice, id, width);
             at--)
            layout.ids[at] = layout.ids[at - 1];
        layout.ids[at] = id;
    }
    for (size_t i = 0; i < layout.count; i++) {
        const enum column_id id = layout.ids[i];
        const bool is_text = column_get(id).kind == COLUMN_IS_TEXT;
        /* Texts may be cut to the room set aside for them, and further on a crowded page. */
        const int least = is_text ? column_room(listing, id, width) - 1 : 0;
        const bool crowded = (choice->shown || width < CROWDED_WIDTH) && least > TEXT_WIDTH_LEAST;
        layout.columns[i] = (struct table_column){
            column_get(id).title, !is_text || id == COLUMN_GPU, crowded ? TEXT_WIDTH_LEAST : least};
    }
    return layout;
}

struct table layout_tabulate(const struct layout *layout, const struct row *rows, size_t count)
{
    struct table table = {.columns = layout->columns, .column_count = layout->count};
    struct formatted room;

    /* A column is as wide as its widest cell, so one padded row does for all. */
    for (size_t row = 0; row < count; row++) {
        for (size_t i = 0; i < layout->count; i++) {
            const char *cell = column_cell(layout->ids[i], &rows[row], &room);
            if (row == 0)
                table_addf(&table, "%*s", padded_width(layout->ids[i]), cell);
            else
                table_add(&table, cell);
        }
    }
    return table;
}
