/*
 * Who holds what, by the rules in docs/accounting.md. Plain C with no sockets, SQL or clock, for
 * one thread.
 */
#pragma once

#include "daemon/ledger/core/state.h"

void ledger_init(struct ledger *ledger);

/* Every process must have been removed. */
void ledger_clear(struct ledger *ledger);

/* The caller owns `process` and `quota`, and keeps them until ledger_remove_process(). */
void ledger_add_process(struct ledger *ledger, struct process *process, uint32_t pid, uint32_t uid,
                        struct quota *quota);
void ledger_remove_process(struct ledger *ledger, struct process *process, uint64_t time);

/*
 * Applies one change. A process's own must come in order; those of different processes may come
 * in any order, with the same end result. What refers to nothing known is ignored.
 */
void ledger_apply(struct ledger *ledger, struct process *process, const struct change *change);

/* Brings the figures of widely shared objects up to date. Until then they may be too low. */
void ledger_settle(struct ledger *ledger);
