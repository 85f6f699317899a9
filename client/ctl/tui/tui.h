/* The interactive view of top. */
#pragma once

#include "client/ctl/views/layout.h"

/* What the command line asked for. It wins over remembered settings. */
struct tui_options {
    struct listing_query query;
    struct layout_choice columns;
    uint64_t delay; /* nanoseconds between updates */
    bool by_given;
    bool order_given;
};

/* Runs until the user quits, and returns the exit status. */
int tui_run(struct connection *connection, const struct tui_options *options);
