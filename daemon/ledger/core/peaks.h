/* The ledger's own side of the readers of peaks. */
#pragma once

#include "daemon/ledger/core/state.h"

/* To be called before a meter is freed that readers could have read. */
void peaks_forget_meter(const struct ledger *ledger, const struct meter *meter);
