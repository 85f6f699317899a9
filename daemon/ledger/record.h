/* A process's records: its objects, their names, and its devices. */
#pragma once

#include "daemon/ledger/state.h"

void records_init(struct process *process);

/* For CHANGE_OBJECT, CHANGE_NAME, CHANGE_DEVICE and CHANGE_GONE. */
void records_apply(struct ledger *ledger, struct process *process, const struct change *change);

/* Ends them all. */
void records_clear(struct ledger *ledger, struct process *process, uint64_t time);

/* The debug name of a record's object, or NULL. */
const char *record_name(const struct record *record);

/* Declares `record` for each of a process's records. `break` does not leave the whole loop. */
#define process_for_each_record(item, process)                                                     \
    for (size_t item##_bucket = 0; item##_bucket <= (process)->records.mask; item##_bucket++)      \
        hash_for_each_match (struct record, item, &(process)->records, item##_bucket, node)
