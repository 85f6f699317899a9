/* What one process holds, in words and tables: for `objects`, and for top's page on a process. */
#pragma once

#include "client/ctl/output/table.h"
#include "client/lib/query.h"
#include "common/format.h"

#include <stdio.h>

struct process_page {
    FILE *out;
    int width;                      /* 0: no limit */
    const Wire__Snapshot *snapshot; /* for the names of other holders */
    uint32_t pid;
};

/* Who the process is, and its totals. */
void process_page_print_summary(const struct process_page *page, const Wire__Process *process);

/* Each begins with an empty line, and returns 0 or -ENOMEM. */
int process_page_print_subtotals(const struct process_page *page, const Wire__Objects *objects);
int process_page_print_objects(const struct process_page *page, const Wire__Objects *objects);

/*
 * For a command: prints the process's summary to stdout, and then has `print` show `answer`.
 * Returns the exit status.
 */
typedef int process_page_printer(const struct process_page *page, const Wire__Reply *answer);
int process_page_show(struct connection *connection, uint32_t pid, process_page_printer *print,
                      const Wire__Reply *answer);

/* The parts of such pages. */

/* Prints an empty line and the table, unless it has no rows, and clears it. 0 or -ENOMEM. */
int process_page_print_table(const struct process_page *page, struct table *table);

/* As in "VkDeviceMemory"; or for what only the scanner sees, "dma-buf" or "other". */
struct formatted process_page_type(uint32_t type, bool sampled, bool remainder);

/* Adds a cell with the debug name, or else the handle. */
void process_page_add_name(struct table *table, const char *name, uint64_t handle);

/* Each prints a note, if there is cause for one. */
void process_page_print_omitted(const struct process_page *page, uint64_t count);
void process_page_print_changed(const struct process_page *page, bool changed);

/*
 * The totals by kind, the largest resources, and a bar for each block. Begins with an empty line,
 * and returns 0 or -ENOMEM.
 */
int resources_print(const struct process_page *page, const Wire__Resources *resources);
