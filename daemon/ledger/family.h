/* Keeps the families of shareable memory matched and charged, as members come and go. */
#pragma once

#include "daemon/ledger/member.h"

void families_init(struct ledger *ledger);
void families_clear(struct ledger *ledger);
void families_settle(struct ledger *ledger);

/* Makes a record a member, or updates its member. Returns 0, or -ENOMEM with less than all done. */
int family_join(struct ledger *ledger, struct record *record, const struct sharing *sharing);

void family_leave(struct ledger *ledger, struct record *record, uint64_t time);

/* The living members of the same object as `member`, by pid. Returns how many: 0 until settled. */
uint32_t member_fellows(const struct member *member, struct member *const **fellows);
