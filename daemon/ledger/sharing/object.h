/* Charges one shareable object to its holders. */
#pragma once

#include "daemon/ledger/sharing/member.h"

/* `living` are its living members, just matched: their charges take the place of their sets. */
void object_charge_holders(struct ledger *ledger, struct member *const *living, uint32_t count);
