/*
 * What the largest processes held at one moment, when an allocation failed. It is a copy, and
 * outlasts them. The ledger must have been settled.
 */
#pragma once

#include "daemon/history/history.h"
#include "daemon/recorder/figures.h"

enum {
    SCENE_PARTIES_MAX = 32,
};

enum scene_order {
    SCENE_BY_PSS,
    SCENE_BY_DEVICE_LOCAL,
    SCENE_BY_HOST,
};

/* One process on one GPU. */
struct party {
    struct history_run_sample figures;
    struct sampled_part sampled; /* of those figures */
    uint32_t pid, uid;
    const char *source;
    char name[TEXT_SIZE];
};

struct scene {
    uint32_t gpu; /* where the allocation failed */
    enum scene_order order;
    uint64_t used, gpu_used;
    int64_t unlisted; /* the sampled pss on that GPU of those for whom it has no room */
    size_t count;
    struct party parties[SCENE_PARTIES_MAX]; /* those on that GPU first, and the largest first */
};

void scene_take(struct scene *scene, const struct ledger *ledger, const struct gpu *gpu,
                enum scene_order order);

/*
 * Gives the processes on the scene's GPU the sampled part that they have now. What the layer
 * counted stays as it was, and so does all of a process that has ended. For once only.
 */
void scene_resample(struct scene *scene, const struct ledger *ledger);

/* Hands history the scene as that of `time`, and the totals that the scene does not hold itself. */
void scene_put(const struct scene *scene, struct history *history, int64_t time);
void scene_put_totals(const struct ledger *ledger, struct history *history, int64_t time);
