/* The lines of a report for people. Labels and figures each keep to one column. */
#pragma once

#include "client/ctl/report/call_sites.h"

#include <stdio.h>

/* The start of a line. An empty label continues the line above. */
void line_begin(FILE *out, const char *label, const char *figure);

/* A whole line. `remark` may be empty. */
void line_print(FILE *out, const char *label, const char *figure, const char *remark);

/* Ends a line, with the frame that tells a site of the report from the others, if there is one. */
void line_end_with_site(FILE *out, const struct call_sites *sites, uint32_t number);

/* "and 3 more", if there are more. */
void line_print_more(FILE *out, uint64_t count, uint64_t shown);

/* `"name", kind`. The name may be empty, and the kind NULL. */
void line_put_name(FILE *out, const char *name, const char *kind);

/* The largest groups, and then the sum of the rest. Blocks and dma-bufs have no kind. */
void lines_print_groups(FILE *out, const char *label, Wire__ResourceGroup *const *groups,
                        size_t count, const struct call_sites *sites, bool has_kind);
