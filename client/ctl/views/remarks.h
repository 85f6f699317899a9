/* The sentences that go with a listing, in the plain view and the interactive one alike. */
#pragma once

#include "client/ctl/views/listing.h"

enum {
    REMARKS_MAX = 24
};

struct remark {
    char text[400];
    bool warning;
};

/* The most pressing first. */
struct remarks {
    struct remark items[REMARKS_MAX];
    size_t count;
};

/* `legend` has the COLUMN_BIT() of each column whose marks are to be explained. */
struct remarks remarks_about(const struct listing *listing, uint32_t legend);

/* Why a listing with no rows may have none. */
const char *remarks_on_emptiness(const struct listing *listing);
