#include "client/ctl/tui/keys.h"

#include "client/ctl/tui/actions.h"
#include "client/ctl/tui/prompt.h"
#include "client/ctl/tui/terminal.h"
#include "common/util.h"

#include <curses.h>

#define CONTROL TERMINAL_CONTROL
#define KEY(name) TERMINAL_KEY(KEY_##name)

enum {
    WHEEL_LINES = 3
};

struct binding {
    int keys[4];
    void (*act)(struct state *state, int amount);
    int amount;
    const char *label; /* NULL: the help tells of it in the line before */
    const char *help;
};

/* clang-format off */
static const struct binding bindings[] = {
    {{KEY(UP), 'k'}, action_move_lines, -1, "Up Down k j", "move; also PgUp, PgDn, Home and End"},
    {{KEY(DOWN), 'j'}, action_move_lines, 1, NULL, NULL},
    {{TERMINAL_WHEEL_UP}, action_move_lines, -WHEEL_LINES, NULL, NULL},
    {{TERMINAL_WHEEL_DOWN}, action_move_lines, WHEEL_LINES, NULL, NULL},
    {{KEY(PPAGE), CONTROL('b')}, action_move_pages, -1, NULL, NULL},
    {{KEY(NPAGE), CONTROL('f')}, action_move_pages, 1, NULL, NULL},
    {{KEY(HOME)}, action_move_lines, -ACTION_FAR, NULL, NULL},
    {{KEY(END), 'G'}, action_move_lines, ACTION_FAR, NULL, NULL},
    {{'\r', '\n', KEY(ENTER)}, action_open_row, 0,
     "Enter", "open a process, or list a group's processes"},
    {{'\t'}, action_next_gpu, 1, "Tab 0-9", "select the next GPU, or one by its number"},
    {{KEY(BTAB)}, action_next_gpu, -1, NULL, NULL},
    {{'>', '.', 's', KEY(F(6))}, action_sort_by_neighbour, 1, "< > F6", "sort by another column"},
    {{'<', ','}, action_sort_by_neighbour, -1, NULL, NULL},
    {{'M'}, action_sort_by, COLUMN_PSS, "M N", "sort by PSS, by PID"},
    {{'N'}, action_sort_by, COLUMN_PID, NULL, NULL},
    {{'r', 'I'}, action_reverse_order, 0, "r I", "reverse the order"},
    {{'/', '\\', KEY(F(3)), KEY(F(4))}, action_begin_filter, 0,
     "/ F4", "filter by name, command, pid, user, unit, container or job"},
    {{'g', 'u', KEY(F(5))}, action_next_grouping, 0,
     "g F5", "group by user, unit, name, container, pod or job, or not at all"},
    {{'c'}, action_toggle, TOGGLE_COMMANDS, "c", "show command lines in place of names"},
    {{'C', 'f', KEY(F(2))}, action_toggle_page, PAGE_COLUMNS, "C F2", "choose columns"},
    {{'x', 'K', KEY(F(9))}, action_ask_signal, 0,
     "x F9", "send the process a signal, such as kill, after asking"},
    {{' ', 'p', 'Z'}, action_toggle_pause, 0, "Space p", "pause, or return to the present"},
    {{KEY(LEFT), '['}, action_travel, -1,
     "Left Right [ ]", "step through history by a column of the graph; { } by ten"},
    {{KEY(RIGHT), ']'}, action_travel, 1, NULL, NULL},
    {{KEY(SLEFT), '{'}, action_travel, -10, NULL, NULL},
    {{KEY(SRIGHT), '}'}, action_travel, 10, NULL, NULL},
    {{'-'}, state_zoom, 1, "- +", "zoom the graph out and in, from 1 s to 12 h a column"},
    {{'+', '='}, state_zoom, -1, NULL, NULL},
    {{'z'}, action_toggle, TOGGLE_FIT, "z", "fit the graph to the use, or to the GPU's size"},
    {{'t'}, action_toggle, TOGGLE_GRAPH, "t", "hide or show the graph"},
    {{'a'}, action_toggle, TOGGLE_SUM, "a", "add the GPUs up in one graph, or give each its own"},
    {{'m'}, action_toggle, TOGGLE_MOUSE, "m", "turn the mouse off or on"},
    {{TERMINAL_ESCAPE}, action_go_back, 0,
     "Esc", "leave the page, the filter, the group, the past or the GPU"},
    {{'?', 'h', KEY(F(1))}, action_toggle_page, PAGE_HELP, "? h F1", "this help"},
    {{'q'}, action_quit, false, "q F10", "quit; on another page, q returns to the list"},
    {{'Q', KEY(F(10))}, action_quit, true, NULL, NULL},
    {{CONTROL('l'), KEY(RESIZE)}, action_redraw, 0, NULL, NULL},
};
/* clang-format on */

/* On the page of columns, these come first. */
static const struct binding column_bindings[] = {
    {{' ', '\r', '\n', KEY(ENTER)}, action_toggle_column, 0, NULL, NULL},
    {{'a'}, action_reset_columns, 0, NULL, NULL},
};

static bool act_on(struct state *state, int key, const struct binding *table, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < ARRAY_SIZE(table[i].keys) && table[i].keys[j]; j++) {
            if (table[i].keys[j] == key) {
                table[i].act(state, table[i].amount);
                return true;
            }
        }
    }
    return false;
}

static void press(struct state *state, int key)
{
    if (prompt_handle(state, key))
        return;
    if (state->page == PAGE_COLUMNS &&
        act_on(state, key, column_bindings, ARRAY_SIZE(column_bindings)))
        return;
    if (key >= '0' && key <= '9')
        action_select_gpu(state, key - '0');
    else
        act_on(state, key, bindings, ARRAY_SIZE(bindings));
}

/* A first click selects a row, and a second opens it. */
static void click_row(struct state *state, size_t index)
{
    if (state->page == PAGE_COLUMNS && index < COLUMN_COUNT) {
        state->selected_column = index;
        action_toggle_column(state, 0);
    } else if (state->page == PAGE_LIST && index < state->listing.count) {
        if (index == state->selected && state->pinned)
            action_open_row(state, 0);
        else
            action_move_lines(state, (int)index - (int)state->selected);
    }
}

static const struct click_target *click_target_at(const struct state *state, struct point at)
{
    for (const struct click_target *target = state->click_targets;
         target < state->click_targets + state->click_target_count; target++)
        if (at.y >= target->y && at.y < target->y + target->rows && at.x >= target->x &&
            at.x < target->x + target->columns)
            return target;
    return NULL;
}

static void click(struct state *state, struct point at)
{
    const struct click_target *target = click_target_at(state, at);

    if (target && target->kind == CLICK_KEY)
        press(state, (int)target->value);
    else if (prompt_handle(state, TERMINAL_CLICK) || !target)
        return;
    else if (target->kind == CLICK_GPU)
        action_select_gpu(state, (int)target->value);
    else if (target->kind == CLICK_ROWS)
        click_row(state, (size_t)(target->value + at.y - target->y));
    else if (target->value == state->query.sort)
        action_reverse_order(state, 0);
    else
        action_sort_by(state, (int)target->value);
}

void keys_handle(struct state *state, int key)
{
    if (key == TERMINAL_IGNORED)
        return;
    state->message[0] = '\0';
    if (key == TERMINAL_CLICK)
        click(state, terminal_pointer());
    else
        press(state, key);
}

void keys_print_help(FILE *out)
{
    for (size_t i = 0; i < ARRAY_SIZE(bindings); i++)
        if (bindings[i].label)
            fprintf(out, "%-15s %s\n", bindings[i].label, bindings[i].help);
}
