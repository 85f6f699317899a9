/* The figures of one command and its descendants, for `vkmemctl run`. */
#pragma once

#include "daemon/query/query.h"

struct watches {
    struct observer observer;
    struct list list;
    struct hash users; /* what each user's watches take together */
};

void watches_open(struct watches *watches, struct intake *intake);
void watch_begin(struct watches *watches, struct query *query);
void watch_report(struct watches *watches, struct query *query);
void watch_end(struct watches *watches, const struct connection *connection);
