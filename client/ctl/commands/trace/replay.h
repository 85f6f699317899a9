/* Turns stored history into a Perfetto trace. */
#pragma once

#include "client/ctl/commands/trace/perfetto.h"
#include "client/ctl/input/period.h"

/* Where a series has got to, since it may go on in the next page. Zero all but the first two. */
struct replay {
    FILE *out;
    struct period period; /* `until` is not 0 */
    struct perfetto_counter counter;
    int64_t run_started; /* tells apart runs with one pid */
    uint64_t series_count;
};

void replay_add(struct replay *replay, const Wire__Series *series);
void replay_finish(struct replay *replay);

/* Writes the whole trace. Returns the number of series, or an error of the connection. */
int64_t replay_write(FILE *out, struct connection *connection, struct period period);
