/* A process's records: its objects and resources, their names, and its devices. */
#pragma once

#include "daemon/ledger/core/record_store.h"

void records_init(struct process *process);

/* For CHANGE_OBJECT, CHANGE_NAME, CHANGE_DEVICE and CHANGE_GONE. */
void records_apply(struct ledger *ledger, struct process *process, const struct change *change);

/* Ends them all. */
void records_clear(struct ledger *ledger, struct process *process, uint64_t time);
