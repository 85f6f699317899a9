/* Gives the daemon's free memory back to the system, a while after much has been freed. */
#pragma once

#include <stdint.h>
#include <uv.h>

struct trim {
    uv_timer_t timer;
    uint64_t records, most_records; /* now, and since memory was last given back */
    uint64_t wanted_since;          /* while the timer runs */
    size_t pieces_left;             /* to be released, while that is under way */
    struct trim_piece *pieces;      /* that have been */
};

void trim_open(struct trim *trim, uv_loop_t *loop);
void trim_close(struct trim *trim);

/* For when much else has been freed, or soon will be. Each call puts it off, up to a limit. */
void trim_soon(struct trim *trim);

/* Tells it how many records the ledger has now. */
void trim_note_records(struct trim *trim, uint64_t records);
