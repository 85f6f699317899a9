/* Decides which members of a family are the same object. */
#pragma once

#include "daemon/ledger/member.h"

/*
 * Sets each member's `own_object`, and its `object` to a new number taken from `*serial`; points
 * its `parent` at the member that describes the object; and puts the family in its settled order.
 */
void match_family(struct family *family, uint64_t *serial);
