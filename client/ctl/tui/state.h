/* All that the interactive view knows and has been told to show. It does no drawing. */
#pragma once

#include "client/ctl/tui/timeline.h"
#include "client/ctl/views/listing.h"

enum page {
    PAGE_LIST,
    PAGE_PROCESS,
    PAGE_HELP
};

struct state {
    struct connection *connection;
    uint64_t delay;

    /* What the user chose. */
    struct listing_query query;
    enum page page;
    size_t zoom; /* see state_step() */
    bool paused;
    bool typing; /* a filter */
    bool quit;
    bool stale; /* a choice calls for new data at once */
    size_t selected;
    bool pinned;         /* the selection follows its row, rather than staying at the top */
    uint32_t opened_pid; /* of PAGE_PROCESS */

    /* Drawing keeps these within the window. */
    size_t first_row;
    size_t first_line; /* of a page of text */
    size_t below;      /* how many rows or lines lie past the bottom */
    int page_rows;
    int graph_cells;

    /* What the daemon said. */
    Wire__Reply *reply; /* NULL if there is no snapshot to show */
    struct listing listing;
    struct trend trend;
    struct timeline timeline;
    Wire__Reply *objects; /* of the opened process, or NULL for the reason below */
    char objects_fault[512];
    char fault[512]; /* why the last update failed; empty if it did not */
    bool offline;

    /* The last live snapshot, to join the next one to; a time of 0 means none. */
    int64_t live_time;
    uint64_t live_failures;
    int64_t loaded_at;
};

/* Fetches what the current page needs. On failure `fault` says why. */
void state_update(struct state *state);

/* Applies a change of order or filter to the snapshot at hand. */
void state_relist(struct state *state);

/* The time that a column of the graph covers, in nanoseconds, and changes to it. */
int64_t state_step(const struct state *state);
void state_zoom(struct state *state, int direction);

void state_clear(struct state *state);
