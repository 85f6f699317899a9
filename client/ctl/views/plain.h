/* A listing as plain text on standard output. */
#pragma once

#include "client/ctl/views/layout.h"

/* The GPUs, the table and its notes. Returns 0 or -ENOMEM. */
int plain_print_table(const struct listing *listing, const struct layout_choice *choice,
                      enum column_id sort);

/* One line for a status bar: how full each GPU is, and the table's first row. */
void plain_print_line(const struct listing *listing);
