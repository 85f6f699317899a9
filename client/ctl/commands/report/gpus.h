/* Each GPU's use over time for the page, with that of its largest holders. */
#pragma once

#include "client/ctl/input/period.h"

struct report_question {
    struct connection *connection;
    int64_t since, until;
    const struct value *processes; /* the list that -p gave */
};

/*
 * Writes the member `gpus`, of those that history knows, and the times that it did not see.
 * Returns 0, or an error of the connection.
 */
int gpus_put(struct emitter *out, const struct report_question *question);
