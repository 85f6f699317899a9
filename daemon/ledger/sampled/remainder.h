/*
 * The part of a sample that is no object: what the kernel counts of a process beyond the layer
 * and the dma-bufs, or else the bytes of the layer that are those dma-bufs over again; and where
 * the layer's bytes really lie. docs/accounting.md has the rules.
 */
#pragma once

#include "daemon/ledger/api/sample.h"
#include "daemon/ledger/core/state.h"

/* Works it out anew, once the dma-bufs are charged. With NULL, the kernel counts nothing there. */
void remainder_measure(struct ledger *ledger, struct process_gpu *process_gpu,
                       const struct sample_usage *usage, uint64_t began);

/* The layer is about to tell, late, of bytes that the last sample may have counted already. */
void remainder_absorb(struct ledger *ledger, struct process_gpu *process_gpu, uint8_t place,
                      uint64_t bytes);

/* Shrinks each overlap and move, as far as the layer's memory or its dma-bufs have since gone. */
void remainders_rebalance(struct ledger *ledger);

/* Decides how much of all the unidentified memory counts in `used`, and in whose pss. */
void remainders_share_out(struct ledger *ledger);
