/* The processes and clients of a census as entries of a capture, with no names or users in them. */
#pragma once

#include "daemon/scanner/base/capture.h"
#include "daemon/scanner/sources/census.h"

/* Adds them to the capture that is being recorded, each client under the process that owns it. */
void saved_census_write(const struct census *census);

/* The pid of an entry of the kind "process"; 0 for any other. */
uint32_t saved_census_pid(const struct capture_entry *entry);

/*
 * Takes the census from the capture that is being replayed, in place of the walk or BPF. Returns
 * NULL, or the first entry that makes no sense.
 */
const struct capture_entry *saved_census_read(struct census *census);
