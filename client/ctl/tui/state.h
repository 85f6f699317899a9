/* All that the interactive view knows and has been told to show. It does no drawing. */
#pragma once

#include "client/ctl/tui/series.h"
#include "client/ctl/tui/target.h"
#include "client/ctl/views/layout.h"

enum page {
    PAGE_LIST,
    PAGE_PROCESS,
    PAGE_COLUMNS,
    PAGE_HELP
};

/* What the bottom line asks for. */
enum prompt {
    PROMPT_NONE,
    PROMPT_FILTER,
    PROMPT_SIGNAL
};

/* A rectangle of the screen that answers to the mouse. */
struct click_target {
    enum {
        CLICK_KEY,    /* `value` is a key */
        CLICK_GPU,    /* a GPU's number */
        CLICK_COLUMN, /* a column_id */
        CLICK_ROWS,   /* the index of its top row */
    } kind;
    int64_t value;
    int y, x, rows, columns;
};

struct state {
    struct connection *connection;
    uint64_t delay;

    /* What the user chose. */
    struct listing_query query;
    struct value usual_gpus; /* the query's while no GPU is selected */
    bool gpu_selected;
    struct layout_choice columns;
    size_t zoom; /* see state_step() */
    bool graph_hidden;
    bool graph_summed;
    bool graph_fitted;
    bool mouse_off;
    enum page page;
    bool paused;
    bool quit;
    bool stale; /* a choice calls for new data at once */
    size_t selected;
    bool pinned;            /* the selection follows its row, rather than staying at the top */
    uint32_t opened_pid;    /* of PAGE_PROCESS */
    size_t selected_column; /* of PAGE_COLUMNS */

    enum prompt prompt;
    struct target target; /* this and the next two: of PROMPT_SIGNAL */
    struct formatted target_name;
    size_t signal;
    char message[256]; /* shown until the next key */

    /* Drawing keeps these within the window. */
    size_t first_row;
    size_t first_line; /* of a page of text */
    size_t below;      /* how many rows or lines lie past the bottom */
    int page_rows;
    int width;
    struct click_target click_targets[128];
    size_t click_target_count;

    /* What the daemon said. */
    Wire__Reply *reply; /* NULL if there is no snapshot to show */
    struct listing listing;
    struct trend trend;
    struct series_list graphs;
    Wire__Reply *objects, *resources; /* of the opened process */
    char process_fault[512];          /* why either is missing */
    char fault[512];                  /* why the last update failed; empty if it did not */
    bool offline;
};

/* Fetches what the current page needs. On failure `fault` says why. */
void state_update(struct state *state);

/* Applies a change of order or filter to the snapshot at hand. */
void state_relist(struct state *state);

/* Drops what is known of the opened process. */
void state_forget_process(struct state *state);

/* The columns of the list. */
struct layout state_layout(const struct state *state);

/* The time that a column of the graph covers, in nanoseconds, and changes to it. */
int64_t state_step(const struct state *state);
void state_zoom(struct state *state, int direction);

void state_add_click_target(struct state *state, struct click_target target);

/* Sets the message. */
void state_say(struct state *state, const char *format, ...) __attribute__((format(printf, 2, 3)));

void state_clear(struct state *state);
