/* Keeps the share groups of shareable memory matched and charged, as members come and go. */
#pragma once

#include "daemon/ledger/sharing/member.h"

void share_groups_init(struct ledger *ledger);
void share_groups_clear(struct ledger *ledger);
void share_groups_settle(struct ledger *ledger);

/* Makes a record a member, or updates its member. Returns 0, or -ENOMEM with less than all done. */
int share_group_join(struct ledger *ledger, struct record *record, const struct sharing *sharing);

/* For a record of the scanner's, whose id is the inode of a dma-buf. Returns likewise. */
int share_group_join_sampled(struct ledger *ledger, struct record *record, uint64_t device,
                             struct gpu *gpu, uint8_t place, bool foreign);

/* Whether a process has ended a reference to that file, at `since` or later. */
bool share_groups_saw_release(const struct ledger *ledger, uint64_t device, uint64_t inode,
                              uint32_t pid, uint64_t since);

void share_group_leave(struct ledger *ledger, struct record *record, uint64_t time);
