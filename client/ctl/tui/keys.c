#include "client/ctl/tui/keys.h"

#include "client/ctl/tui/terminal.h"
#include "common/util.h"

#include <curses.h>
#include <limits.h>
#include <string.h>
#include <wchar.h>
#include <wctype.h>

#define CONTROL(letter) ((letter)&0x1f)
#define KEY(name) TERMINAL_KEY(KEY_##name)

enum {
    ESCAPE = 0x1b,
    DELETE = 0x7f,
    FAR = INT_MAX / 2
};

struct binding {
    int keys[4];
    void (*act)(struct state *state, int amount);
    int amount;
    const char *label; /* NULL: the help tells of it in the line before */
    const char *help;
};

static size_t offset_by(size_t position, int amount)
{
    return amount < 0 && (size_t)-amount > position ? 0 : position + (size_t)amount;
}

static void move_lines(struct state *state, int amount)
{
    if (state->page != PAGE_LIST) {
        state->first_line = offset_by(state->first_line, amount);
    } else if (state->listing.count) {
        state->selected =
            (size_t)min_u64(offset_by(state->selected, amount), state->listing.count - 1);
        state->pinned = amount != -FAR;
    }
}

static void move_pages(struct state *state, int amount)
{
    move_lines(state, amount * state->page_rows);
}

static void turn_to(struct state *state, enum page page)
{
    state->page = page;
    state->first_line = 0;
}

static void select_first(struct state *state)
{
    state->selected = 0;
    state->pinned = false;
}

static void group_by(struct state *state, Wire__Grouping by)
{
    state->query.by = by;
    state->query.within.by = WIRE__GROUPING__GROUPING_NONE;
    if (!column_applies(state->query.sort, by)) {
        state->query.sort = COLUMN_PSS;
        state->query.reverse = false;
    }
    select_first(state);
    turn_to(state, PAGE_LIST);
    state->stale = true;
}

static void next_grouping(struct state *state, int amount)
{
    group_by(state, (state->query.by + (unsigned)amount) % (WIRE__GROUPING__GROUPING_UNIT + 1));
}

static void open_row(struct state *state, int amount)
{
    (void)amount;
    if (state->page != PAGE_LIST) {
        turn_to(state, PAGE_LIST);
        return;
    }
    if (state->selected >= state->listing.count)
        return;

    const struct row *row = &state->listing.rows[state->selected];
    if (row->process) {
        state->opened_pid = row->process->pid;
        state->pinned = state->stale = true;
        connection_reply_free(state->objects);
        state->objects = NULL;
        state->objects_fault[0] = '\0';
        turn_to(state, PAGE_PROCESS);
    } else {
        struct listing_group group = {.by = state->listing.by, .uid = row->uid};
        snprintf(group.unit, sizeof(group.unit), "%s", row->group->unit);
        group_by(state, WIRE__GROUPING__GROUPING_NONE);
        state->query.within = group;
    }
}

static void sort_by(struct state *state, int id)
{
    if (!column_applies((enum column_id)id, state->query.by))
        return;
    state->query.sort = (enum column_id)id;
    state->query.reverse = false;
    state_relist(state);
}

static void sort_by_neighbour(struct state *state, int direction)
{
    int id = (int)state->query.sort;

    do
        id = (id + COLUMN_COUNT + direction) % COLUMN_COUNT;
    while (!column_applies((enum column_id)id, state->query.by));
    sort_by(state, id);
}

static void reverse_order(struct state *state, int amount)
{
    (void)amount;
    state->query.reverse = !state->query.reverse;
    state_relist(state);
}

static void begin_filter(struct state *state, int amount)
{
    (void)amount;
    turn_to(state, PAGE_LIST);
    state->typing = true;
}

static void go_live(struct state *state)
{
    state->query.at = 0;
    state->paused = false;
    state->stale = true;
}

static void toggle_pause(struct state *state, int amount)
{
    (void)amount;
    if (state->paused || state->query.at)
        go_live(state);
    else
        state->paused = true;
}

/* Lands on the last instant of an interval, so that the table holds what happened within it. */
static void travel(struct state *state, int columns_later)
{
    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);
    const int64_t step = state_step(state);
    const int64_t shown = state->paused && state->live_time ? state->live_time : now;
    const int64_t from = state->query.at ? state->query.at : shown;
    const int64_t to = (from / step + columns_later + 1) * step - 1;

    if (to >= now)
        go_live(state);
    else if (to > 0)
        state->query.at = to;
    state->stale = true;
}

static void go_back(struct state *state, int amount)
{
    (void)amount;
    if (state->page != PAGE_LIST) {
        turn_to(state, PAGE_LIST);
    } else if (*state->query.filter) {
        state->query.filter[0] = '\0';
        state_relist(state);
    } else if (state->query.within.by != WIRE__GROUPING__GROUPING_NONE) {
        group_by(state, state->query.within.by);
    } else {
        go_live(state);
    }
}

static void toggle_help(struct state *state, int amount)
{
    (void)amount;
    turn_to(state, state->page == PAGE_HELP ? PAGE_LIST : PAGE_HELP);
}

static void quit(struct state *state, int from_any_page)
{
    state->quit = from_any_page || state->page == PAGE_LIST;
    turn_to(state, PAGE_LIST);
}

static void redraw(struct state *state, int amount)
{
    (void)amount;
    clearok(curscr, true);
    state->stale |= !state->paused;
}

static const struct binding bindings[] = {
    {{KEY(UP), 'k'}, move_lines, -1, "Up Down k j", "move; also PgUp, PgDn, Home and End"},
    {{KEY(DOWN), 'j'}, move_lines, 1, NULL, NULL},
    {{KEY(PPAGE), CONTROL('b')}, move_pages, -1, NULL, NULL},
    {{KEY(NPAGE), CONTROL('f')}, move_pages, 1, NULL, NULL},
    {{KEY(HOME)}, move_lines, -FAR, NULL, NULL},
    {{KEY(END), 'G'}, move_lines, FAR, NULL, NULL},
    {{'\r', '\n', KEY(ENTER)}, open_row, 0, "Enter", "open a process, or list a group's processes"},
    {{'>', '.', 's', KEY(F(6))}, sort_by_neighbour, 1, "< > F6", "sort by another column"},
    {{'<', ','}, sort_by_neighbour, -1, NULL, NULL},
    {{'M'}, sort_by, COLUMN_PSS, "M N", "sort by PSS, by PID"},
    {{'N'}, sort_by, COLUMN_PID, NULL, NULL},
    {{'r', 'I'}, reverse_order, 0, "r I", "reverse the order"},
    {{'/', '\\', KEY(F(3)), KEY(F(4))},
     begin_filter,
     0,
     "/ F4",
     "filter by name, pid, user or unit"},
    {{'g', 'u', KEY(F(5))}, next_grouping, 1, "g F5", "group by user, by unit, or not at all"},
    {{' ', 'p', 'Z'}, toggle_pause, 0, "Space p", "pause, or return to the present"},
    {{KEY(LEFT), '['},
     travel,
     -1,
     "Left Right [ ]",
     "step through history by a column of the graph"},
    {{KEY(RIGHT), ']'}, travel, 1, NULL, NULL},
    {{KEY(SLEFT), '{'}, travel, -10, "{ }", "the same, by ten columns"},
    {{KEY(SRIGHT), '}'}, travel, 10, NULL, NULL},
    {{'-'}, state_zoom, 1, "- +", "zoom the graph out and in, from 1 s to 12 h a column"},
    {{'+', '='}, state_zoom, -1, NULL, NULL},
    {{ESCAPE}, go_back, 0, "Esc", "leave the page, the filter, the group or the past"},
    {{'?', 'h', KEY(F(1))}, toggle_help, 0, "? h F1", "this help"},
    {{'q'}, quit, false, "q F10", "quit; on another page, q returns to the list"},
    {{'Q', KEY(F(10))}, quit, true, NULL, NULL},
    {{CONTROL('l'), KEY(RESIZE)}, redraw, 0, NULL, NULL},
};

/* Returns false for a key that has no part in typing, such as an arrow. */
static bool edit_filter(struct state *state, int key)
{
    char *filter = state->query.filter;
    size_t length = strlen(filter);

    if (key == '\r' || key == '\n' || key == KEY(ENTER)) {
        state->typing = false;
    } else if (key == ESCAPE || key == CONTROL('u')) {
        state->typing = key != ESCAPE;
        length = 0;
    } else if (key == KEY(BACKSPACE) || key == DELETE || key == '\b') {
        while (length && (filter[--length] & 0xc0) == 0x80)
            continue;
    } else if (key > 0 && iswprint((wint_t)key)) {
        char bytes[MB_LEN_MAX];
        const size_t size = wcrtomb(bytes, (wchar_t)key, &(mbstate_t){0});
        if (size < sizeof(state->query.filter) - length) {
            memcpy(filter + length, bytes, size);
            length += size;
        }
    } else {
        return false;
    }
    filter[length] = '\0';
    state_relist(state);
    return true;
}

void keys_handle(struct state *state, int key)
{
    if (state->typing && edit_filter(state, key))
        return;
    for (size_t i = 0; i < ARRAY_SIZE(bindings); i++)
        for (size_t j = 0; j < ARRAY_SIZE(bindings[i].keys) && bindings[i].keys[j]; j++)
            if (bindings[i].keys[j] == key)
                bindings[i].act(state, bindings[i].amount);
}

void keys_print_help(FILE *out)
{
    for (size_t i = 0; i < ARRAY_SIZE(bindings); i++)
        if (bindings[i].label)
            fprintf(out, "%-15s %s\n", bindings[i].label, bindings[i].help);
}
