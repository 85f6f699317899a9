/*
 * Who holds what, by the rules in docs/accounting.md. Plain C with no sockets, SQL or clock, for
 * one thread. This header has all that changes the ledger; read.h and records.h read it.
 */
#pragma once

#include "daemon/ledger/api/quota.h"
#include "daemon/ledger/api/read.h"

enum record_event {
    RECORD_ADDED,
    RECORD_EXPORTED,
    RECORD_ENDING, /* it is about to be removed, and is still shared with whoever it was */
    RECORD_REMOVED
};

/* Called once the figures reflect the event. Any function may be NULL. */
struct ledger_observer {
    void (*on_record)(void *context, const struct record *record, enum record_event event,
                      uint64_t time);
    void (*on_eviction)(void *context, const struct eviction *eviction);
    void (*on_refusal)(void *context, const struct process *process, const char *resource);
    /* A buffer, an image or the name of one was refused, which leaves the totals exact. */
    void (*on_resource_refusal)(void *context, const struct process *process, const char *resource);
    void *context;
};

/* Keeps peers from choosing keys that collide. Set it before making any ledger. */
extern uint64_t ledger_hash_seed;

/* NULL without memory. */
struct ledger *ledger_new(void);

/* Every process and every reader of peaks must have been removed. Takes NULL. */
void ledger_free(struct ledger *ledger);

void ledger_observe(struct ledger *ledger, struct ledger_observer observer);

/*
 * NULL without memory. The caller keeps `quota` until ledger_remove_process(), and gets `owner`
 * back from process_owner().
 */
struct process *ledger_add_process(struct ledger *ledger, uint32_t pid, uint32_t uid,
                                   struct quota *quota, void *owner);
void ledger_remove_process(struct ledger *ledger, struct process *process, uint64_t time);

/*
 * Applies one change. A process's own must come in order; those of different processes may come
 * in any order, with the same end result. What refers to nothing known is ignored.
 *
 * A change that ends many records is applied in short parts. This then returns false, and must be
 * called again with the same change before any other.
 */
bool ledger_apply(struct ledger *ledger, struct process *process, const struct change *change);

/*
 * CHANGE_DISCONNECT and CHANGE_EXIT end only a process's memory, after which every figure is right.
 * This ends a part of its other records, and returns whether none are left. Until then, the process
 * can take no change but a sample or its exit. Other processes need not wait.
 */
bool ledger_sweep(struct ledger *ledger, struct process *process, uint64_t time);

/* Brings the figures of widely shared objects up to date. Until then they may be too low. */
void ledger_settle(struct ledger *ledger);

/* Makes a GPU known under an id of the caller's choice. NULL without memory. */
struct gpu *gpus_add(struct ledger *ledger, uint32_t id, const struct gpu_info *info);

/*
 * The GPU with that PCI address, else with that DRM node, else with that UUID; else a new one,
 * which is charged to `quota` unless that is NULL. Returns NULL without memory, or past a limit,
 * whose name is then left in `*lacking`.
 */
struct gpu *gpus_obtain(struct ledger *ledger, const struct gpu_info *info, struct quota *quota,
                        const char **lacking);

/* Takes in what the scanner says the GPU is. A layer's description of the same device stays. */
void gpu_set_identity(struct ledger *ledger, struct gpu *gpu, const struct gpu_info *info);

void gpu_set_totals(struct ledger *ledger, struct gpu *gpu, struct gpu_totals totals);

/* With all that it holds. The ledger must be settled, unless it holds nothing. False if it is in
 * PROCESS_SETS_MAX sets already. */
bool process_join_set(struct process *process, struct process_set *set);
void process_leave_set(struct process *process, const struct process_set *set);
