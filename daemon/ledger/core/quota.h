/* Holds each user, and all of them together, to their limits. */
#pragma once

#include "daemon/ledger/api/quota.h"

/* Takes `cost` from both, or from neither. Returns NULL, or the name of what ran out. */
const char *quota_charge(struct quota *user, struct quota *system, const struct quota *cost);

void quota_refund(struct quota *user, struct quota *system, const struct quota *cost);
