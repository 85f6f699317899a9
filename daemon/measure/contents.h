/* What was ever bound to one piece of memory. Of the names, it keeps those with the most bytes. */
#pragma once

#include "daemon/measure/labels.h"

enum {
    CONTENTS_NAMES_MAX = 3
};

/* A zeroed one is empty. It has a reference to each label. */
struct contents {
    uint64_t count;
    struct {
        struct label *label;
        struct amount amount;
        uint64_t object; /* of the last resource, whose further parts add no count */
    } names[CONTENTS_NAMES_MAX];
};

/* Takes over a reference to `label`. `object` is the same for all the parts of one resource. */
void contents_add(struct contents *contents, struct labels *labels, struct label *label,
                  uint64_t object, uint64_t size);
void contents_clear(struct contents *contents, struct labels *labels);

void contents_report(const struct contents *contents, Wire__LeakContents *out, struct arena *arena);
