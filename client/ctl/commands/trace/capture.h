/* Records a Perfetto trace live, with a counter value for each event. */
#pragma once

#include "client/lib/connection.h"

#include <stdio.h>

enum capture_result {
    CAPTURE_DONE,
    CAPTURE_CUT_SHORT, /* the trace is whole, but ends where the daemon went away */
    CAPTURE_FAILED,    /* there is no trace worth keeping */
};

/* Records until SIGINT, SIGTERM or SIGHUP, or an error in `out`. Explains failures on stderr. */
enum capture_result capture_run(FILE *out, struct connection *connection);
