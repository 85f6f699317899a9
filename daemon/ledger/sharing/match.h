/* Decides which members of a share group are the same object. */
#pragma once

#include "daemon/ledger/sharing/member.h"

/*
 * Sets each member's `own_object`, and its `object` to a new number taken from `*serial`; points
 * its `parent` at the member that describes the object; and puts the share group in its settled
 * order.
 */
void match_share_group(struct share_group *share_group, uint64_t *serial);
