/* Which code made the memory, from a report's call sites. An int is 0 or -ENOMEM. */
#pragma once

#include "client/ctl/report/call_sites.h"

#include <stdio.h>

/* One figure as collapsed ("folded") stacks: on each line the frames, outermost first, and bytes.
 */
int stacks_write_collapsed(const struct call_sites *sites, enum site_figure figure, FILE *out);

/* For people: the sites that have the most of one figure, under a title. Nothing if none has any.
 */
int stacks_print_largest(const struct call_sites *sites, enum site_figure figure, const char *title,
                         FILE *out);

/* One site, beside a size. */
void stacks_print_site(const struct call_sites *sites, const struct call_site *site, uint64_t bytes,
                       FILE *out);

/* The bytes of one figure that have no stack. */
uint64_t stacks_unknown_bytes(const struct call_sites *sites, enum site_figure figure);
