/* Works out each figure of common/figure.h from the sums that the ledger keeps. */
#include "daemon/ledger/sharing/member.h"

enum {
    PREFETCH_DISTANCE = 8
};

/* Whether the scanner looks at it, so that its `other` is known. */
static bool process_is_covered(const struct process *process)
{
    const struct ledger *ledger = process->ledger;

    return process->has_sample || (ledger->has_scanner && (ledger->covers == COVERS_ALL ||
                                                           ledger->covers == process->uid));
}

/* Whether the layer's count and the kernel's together can prove a spill that neither tells of. */
static bool process_gpu_can_prove_spill(const struct process_gpu *process_gpu)
{
    const struct sample_usage *usage = &process_gpu->usage;

    return !usage->tells_spilled && !usage->device_only && !process_gpu->gpu->info.unified &&
           (usage->private_bytes[PLACE_DEVICE] || usage->private_bytes[PLACE_HOST]) &&
           process_gpu_has_device(process_gpu);
}

static int64_t process_gpu_spilled(const struct process_gpu *process_gpu)
{
    if (process_gpu->gpu->info.unified)
        return 0;
    return process_gpu->usage.tells_spilled || process_gpu->placed[PLACE_SPILLED] ||
                   process_gpu_can_prove_spill(process_gpu)
               ? (int64_t)process_gpu->placed[PLACE_SPILLED]
               : FIGURE_UNKNOWN;
}

struct figures process_gpu_figures(const struct process_gpu *process_gpu)
{
    const struct process *process = process_gpu->process;
    const struct unused unused = process_unused(process, process_gpu);
    struct figures figures = figures_unknown();

    figures.of[FIGURE_RSS] = (int64_t)process_gpu->rss.value;
    figures.of[FIGURE_PSS] = (int64_t)process_gpu->pss;
    figures.of[FIGURE_SHARED] = (int64_t)process_gpu->shared;
    figures.of[FIGURE_SHAREABLE_PSS] = (int64_t)process_gpu->shareable_pss;
    figures.of[FIGURE_ESTIMATED] = (int64_t)process_gpu->estimated;
    figures.of[FIGURE_DEVICE_LOCAL] = (int64_t)process_gpu->placed[PLACE_DEVICE];
    figures.of[FIGURE_HOST] = (int64_t)process_gpu->placed[PLACE_HOST];
    figures_hide_unplaced(&figures, process_gpu->rss.value);
    figures.of[FIGURE_SPILLED] = process_gpu_spilled(process_gpu);
    figures.bounds |= process_gpu_can_prove_spill(process_gpu) ? FIGURE_BIT(FIGURE_SPILLED) : 0;
    if (process_is_covered(process))
        figures.of[FIGURE_OTHER] = (int64_t)process_gpu->other;
    if (process->internal_known) {
        figures.of[FIGURE_INTERNAL] = (int64_t)process_gpu->internal;
        figures.bounds |= process->internal_is_bound ? FIGURE_BIT(FIGURE_INTERNAL) : 0;
    }
    if (unused.known) {
        figures.of[FIGURE_UNUSED] = (int64_t)unused.bytes;
        figures.bounds |= unused.upper_bound ? FIGURE_BIT(FIGURE_UNUSED) : 0;
    }
    return figures;
}

struct sampled_part process_gpu_sampled_part(const struct process_gpu *process_gpu)
{
    /* With a layer, the ledger does not know whether it or the scanner found a shared byte. */
    const bool has_layer = !list_is_empty(&process_gpu->process->devices);

    return (struct sampled_part){{
        [FIGURE_RSS] = (int64_t)process_gpu->other,
        [FIGURE_OTHER] = (int64_t)process_gpu->other,
        [FIGURE_PSS] = process_gpu->other_pss,
        [FIGURE_SHARED] = has_layer ? 0 : (int64_t)process_gpu->shared,
        [FIGURE_ESTIMATED] =
            (int64_t)min_u64(process_gpu->estimated, process_gpu->remainder.unidentified),
        [FIGURE_DEVICE_LOCAL] = (int64_t)process_gpu->other_placed[PLACE_DEVICE],
        [FIGURE_HOST] = (int64_t)process_gpu->other_placed[PLACE_HOST],
        [FIGURE_SPILLED] = process_gpu_spilled(process_gpu),
    }};
}

/* No peak_reader resets these meters, so their highs go back to the process's start. */
struct figures process_peaks(const struct process *process)
{
    struct figures peaks = figures_unknown();

    peaks.of[FIGURE_DEVICE_LOCAL] = (int64_t)process->placed[PLACE_DEVICE].high;
    peaks.of[FIGURE_HOST] = (int64_t)process->placed[PLACE_HOST].high;
    figures_hide_unplaced(&peaks, process->totals.peak);
    if (process->other.high || process_is_covered(process))
        peaks.of[FIGURE_OTHER] = (int64_t)process->other.high;
    process_for_each_gpu (process_gpu, process)
        if (process->placed[PLACE_SPILLED].high || process_gpu_spilled(process_gpu) >= 0)
            peaks.of[FIGURE_SPILLED] = (int64_t)process->placed[PLACE_SPILLED].high;
    return peaks;
}

struct figures gpu_figures(const struct gpu *gpu)
{
    struct figures figures = figures_unknown();

    figures.of[FIGURE_RSS] = (int64_t)gpu->used.value;
    figures.of[FIGURE_DEVICE_LOCAL] = (int64_t)gpu->placed[PLACE_DEVICE];
    figures.of[FIGURE_HOST] = (int64_t)gpu->placed[PLACE_HOST];
    figures_hide_unplaced(&figures, gpu->used.value);
    if (gpu->info.unified)
        figures.of[FIGURE_SPILLED] = 0;
    gpu_for_each_process (process_gpu, gpu) {
        if (figure_is_known(&figures, FIGURE_SPILLED))
            break;
        if (process_gpu_spilled(process_gpu) >= 0)
            figures.of[FIGURE_SPILLED] = (int64_t)gpu->placed[PLACE_SPILLED];
    }
    return figures;
}

/* ---- Groups of processes ---- */

/*
 * How many bytes too many of one shared object a group's plain sum has, in a figure that is
 * SUM_ONCE. `references` is how many there are to the object, in all groups.
 */
static uint64_t group_surplus(const struct group_sum *sum, enum figure figure, uint32_t references)
{
    /* The sum has the object once for each holder, and the group keeps the largest of those. */
    const uint64_t repeats = sum->rss - sum->largest;

    switch (figure) {
    case FIGURE_SHARED: /* It is shared only if it has a holder outside the group. */
        return sum->references < references ? repeats : sum->rss;
    case FIGURE_DEVICE_LOCAL:
        return sum->charge->place == PLACE_DEVICE ? repeats : 0;
    case FIGURE_HOST:
        return sum->charge->place >= PLACE_HOST ? repeats : 0;
    case FIGURE_SPILLED:
        return sum->charge->place == PLACE_SPILLED ? repeats : 0;
    case FIGURE_OTHER: /* It is `other` only as far as no layer in the group counts it. */
        return excess_u64(sum->other, sum->largest - sum->layer);
    default:
        return repeats;
    }
}

/* Corrects the groups that hold one object, given any one of its members. */
static void groups_count_once(const struct member *member)
{
    struct member *const *members;
    const uint32_t count = member_siblings(member, &members);
    struct group_sum *sums = NULL; /* of the groups that hold the object */

    for (uint32_t i = 0; i < count; i++) {
        const struct charge *charge = &members[i]->charge;
        struct group_sum *sum = charge->process_gpu->process->group;
        if (!sum->references++) {
            sum->next = sums;
            sum->charge = charge;
            sums = sum;
        }
        sum->largest = max_u64(sum->largest, members[i]->size);
        sum->rss += charge->rss;
        if (members[i]->sampled)
            sum->other += charge->rss;
        else
            sum->layer = max_u64(sum->layer, charge->rss);
    }
    for (struct group_sum *sum = sums; sum; sum = sum->next) {
        int64_t *of = sum->figures.of;
#pragma GCC unroll 32 /* so that each figure's case of group_surplus() is chosen when compiling */
        for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
            if (of[figure] > 0 && figure_table[figure].sum == SUM_ONCE)
                of[figure] =
                    (int64_t)excess_u64((uint64_t)of[figure], group_surplus(sum, figure, count));
        sum->references = 0;
        sum->largest = sum->rss = sum->other = sum->layer = 0;
    }
}

/* Members lie all over memory, and waiting for them would be most of the time that this takes. */
static void share_group_prefetch(const struct share_group *share_group)
{
    for (size_t i = 0; share_group && i < min_u64(share_group->living, 2); i++) {
        __builtin_prefetch(&share_group->members[i]->record);
        __builtin_prefetch(&share_group->members[i]->size);
        __builtin_prefetch(&share_group->members[i]->charge);
        __builtin_prefetch(&share_group->members[i]->charge.sets);
    }
}

void ledger_count_shared_once(struct ledger *ledger, struct group_sum *const *sums)
{
    const struct pool *pool = &ledger->share_group_pool;
    uint32_t cursor = 0, ahead = 0;

    list_for_each (struct process, process, &ledger->processes, link)
        process->group = process_status(process).present ? *sums++ : NULL;
    for (int i = 0; i < PREFETCH_DISTANCE; i++)
        pool_next(pool, &ahead);
    for (const struct share_group *share_group; (share_group = pool_next(pool, &cursor));) {
        share_group_prefetch(pool_next(pool, &ahead));
        for (uint32_t i = 0; share_group->living > 1 && i < share_group->count; i++) {
            const struct member *member = share_group->members[i];
            if (member->record && member->charge.carries && member->charge.shared)
                groups_count_once(member);
        }
    }
}
