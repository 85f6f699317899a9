#include "daemon/ledger/sampled/remainder.h"

#include "daemon/ledger/core/charge.h"

#include <string.h>

/* Takes up to `wanted` from `*bytes`, and returns how much that was. */
static uint64_t take(uint64_t *bytes, uint64_t wanted)
{
    const uint64_t taken = min_u64(*bytes, wanted);
    *bytes -= taken;
    return taken;
}

static uint64_t sum_places(const uint64_t bytes[PLACE_COUNT])
{
    return bytes[PLACE_UNKNOWN] + bytes[PLACE_DEVICE] + bytes[PLACE_HOST] + bytes[PLACE_SPILLED];
}

/* Only differences are charged, so that a figure that stays the same is not marked as changed. */
static void remainder_set(struct ledger *ledger, struct process_gpu *process_gpu,
                          const struct remainder *next)
{
    const struct remainder old = process_gpu->remainder;
    struct charge charge = {.process_gpu = process_gpu,
                            .flags = OBJECT_SAMPLED,
                            .heap = HEAP_UNKNOWN,
                            .carries = true,
                            .anonymous = true};

    process_gpu->remainder = *next;
    process_gpu->remainder.draws_on_layer = sum_places(next->overlap) || sum_places(next->moved_to);
    for (size_t place = 0; place < PLACE_COUNT; place++) {
        const uint64_t moved = next->moved_to[place] - next->moved_from[place] -
                               (old.moved_to[place] - old.moved_from[place]);
        if (moved)
            charge_move(ledger, process_gpu, (uint8_t)place, moved);
        charge.place = (uint8_t)place;
        charge.rss = charge.pss = charge.object_size =
            next->extra[place] - next->overlap[place] - (old.extra[place] - old.overlap[place]);
        if (charge.rss)
            charge_add(ledger, process_gpu->process, &charge);
    }
    if (next->unidentified == old.unidentified && next->unidentified_pss == old.unidentified_pss &&
        next->unidentified_place == old.unidentified_place)
        return;

    ledger->unidentified += next->unidentified - old.unidentified;
    charge.flags |= OBJECT_ESTIMATED;
    charge.shared = charge.shareable = true;
    charge.place = old.unidentified_place;
    charge.rss = old.unidentified;
    charge.pss = charge.object_size = old.unidentified_pss;
    charge_remove(ledger, process_gpu->process, &charge);
    charge.place = next->unidentified_place;
    charge.rss = next->unidentified;
    charge.pss = charge.object_size = next->unidentified_pss;
    charge_add(ledger, process_gpu->process, &charge);
}

/* How much the layer has had in a place since `began`, apart from what counts as dma-bufs. */
static struct range layer_range(const struct process_gpu *process_gpu, enum place place,
                                uint64_t began)
{
    const struct range asked = recent_range_since(&process_gpu->asked[place], began);
    const uint64_t buffers = process_gpu->asked_as_buffers[place];

    return (struct range){excess_u64(asked.low, buffers), excess_u64(asked.high, buffers)};
}

/* Only bytes that no other process holds can move, since they count once in the GPU's sums. */
static uint64_t remainder_movable(const struct remainder *remainder,
                                  const struct process_gpu *process_gpu, enum place place)
{
    return excess_u64(process_gpu->unshared[place], remainder->overlap[place]);
}

static void remainder_move(struct remainder *remainder, enum place from, enum place to,
                           uint64_t bytes)
{
    remainder->moved_from[from] += bytes;
    remainder->moved_to[to] += bytes;
}

/*
 * Moves the layer's bytes to where the kernel has them. `kernel` is its count in each place, and
 * `room` how much of that the layer does not explain. A game has asked for 4000 MiB on the device
 * and 300 on the host, and the kernel counts 1000 and 3300:
 *
 *     gone from the device = 4000 - 1000 = 3000     room on the host = 3300 - 300 = 3000
 *
 * So 3000 have spilled. Had the host room for only 2000, the other 1000 would have no pages, and so
 * no place. What is gone goes by the layer's lowest count during the sample and the room by its
 * highest, so that memory which came or went meanwhile does not pass for a spill.
 */
static void remainder_follow_kernel(struct remainder *remainder,
                                    const struct process_gpu *process_gpu,
                                    const uint64_t kernel[PLACE_COUNT], uint64_t room[PLACE_COUNT],
                                    uint64_t began)
{
    static const enum place order[] = {PLACE_DEVICE, PLACE_SPILLED, PLACE_HOST};
    /* A kernel that tells of spills has the last word on them. */
    const bool is_spill = !process_gpu->usage.tells_spilled && !process_gpu->gpu->info.unified;

    /* Memory of no known heap, such as the driver's own, lies wherever there is room. */
    uint64_t unplaced =
        min_u64(excess_u64(layer_range(process_gpu, PLACE_UNKNOWN, began).low,
                           remainder->overlap[PLACE_UNKNOWN] + kernel[PLACE_UNKNOWN]),
                remainder_movable(remainder, process_gpu, PLACE_UNKNOWN));
    for (size_t i = 0; i < ARRAY_SIZE(order); i++)
        remainder_move(remainder, PLACE_UNKNOWN, order[i],
                       take(&unplaced, take(&room[order[i]], unplaced)));

    uint64_t gone = min_u64(
        excess_u64(layer_range(process_gpu, PLACE_DEVICE, began).low,
                   remainder->overlap[PLACE_DEVICE] + kernel[PLACE_DEVICE] + kernel[PLACE_UNKNOWN]),
        remainder_movable(remainder, process_gpu, PLACE_DEVICE));
    for (size_t i = 1; i < ARRAY_SIZE(order); i++) {
        const uint64_t bytes = take(&gone, take(&room[order[i]], gone));
        remainder_move(remainder, PLACE_DEVICE, is_spill ? PLACE_SPILLED : order[i], bytes);
    }
    remainder_move(remainder, PLACE_DEVICE, PLACE_UNKNOWN, gone);
}

/* Each place gets what the kernel has there beyond the layer. The rest goes wherever it fits. */
static void remainder_place(struct remainder *remainder, const struct process_gpu *process_gpu,
                            uint64_t extra, uint64_t began)
{
    static const enum place order[] = {PLACE_DEVICE, PLACE_SPILLED, PLACE_HOST, PLACE_UNKNOWN};
    const struct sample_usage *usage = &process_gpu->usage;
    uint64_t kernel[PLACE_COUNT], room[PLACE_COUNT];

    memcpy(kernel, usage->private_bytes, sizeof(kernel));
    kernel[usage->unidentified_place] += usage->unidentified - remainder->unidentified;
    for (enum place place = 0; place < PLACE_COUNT; place++)
        room[place] = excess_u64(kernel[place] + remainder->overlap[place],
                                 layer_range(process_gpu, place, began).high);
    if (sum_places(kernel) > kernel[PLACE_UNKNOWN] && !process_gpu->process->sample_incomplete)
        remainder_follow_kernel(remainder, process_gpu, kernel, room, began);

    for (size_t i = 0; i < PLACE_COUNT; i++)
        remainder->extra[order[i]] = take(&extra, min_u64(room[order[i]], kernel[order[i]]));
    for (size_t i = 0; i < PLACE_COUNT; i++)
        remainder->extra[order[i]] += take(&extra, kernel[order[i]] - remainder->extra[order[i]]);
}

/*
 * Compares the kernel's count with the layer's. Both are taken without the dma-bufs that the layer
 * is known to count too, since those are objects and have been charged. All sizes here are in MiB.
 *
 * Where the kernel counts more: a game's layer counts 100 now, but counted 120 while the sample was
 * being taken. The kernel counts 150 that is private and 10 that is shared with nobody knows whom.
 *
 *     kernel = 150 + 10 = 160     most = 120     extra = 160 - 120 = 40
 *
 * The layer's highest count is used so that memory which was freed during the sample does not pass
 * for OpenGL's. Of the 40, the 10 are `unidentified` and 30 are `extra`, so rss becomes 140.
 *
 * Where the layer counts more: it counts 100, and 8 of that was exported by the driver without the
 * layer learning its file. The scanner finds that dma-buf, and it is charged as `unmatched`. The
 * kernel's private count leaves it out, and is 92.
 *
 *     now = 100     kernel = 92     overlap = min(100 - 92, 8) = 8
 *
 * So 8 of the layer's bytes are that dma-buf over again. They are taken off, and rss stays 100.
 */
static struct remainder remainder_of(const struct process_gpu *process_gpu, uint64_t began)
{
    const struct sample_usage *usage = &process_gpu->usage;
    const uint64_t own = sum_places(usage->private_bytes);
    const uint64_t kernel = own + usage->unidentified;
    const uint64_t most_files =
        excess_u64(recent_range_since(&process_gpu->with_file, began).high, process_gpu->matched);
    uint64_t most = excess_u64(recent_range_since(&process_gpu->without_file, began).high,
                               process_gpu->yielded) +
                    most_files;
    uint64_t now = excess_u64(process_gpu->without_file.value + process_gpu->with_file.value,
                              process_gpu->matched + process_gpu->yielded);

    /* A count of VRAM alone is held against only those of the layer's bytes that may be there. */
    if (usage->device_only) {
        most = layer_range(process_gpu, PLACE_DEVICE, began).high +
               layer_range(process_gpu, PLACE_UNKNOWN, began).high;
        now = excess_u64(now, excess_u64(process_gpu->asked[PLACE_HOST].value,
                                         process_gpu->asked_as_buffers[PLACE_HOST]));
    }
    uint64_t extra = excess_u64(kernel, most);
    uint64_t overlap =
        min_u64(excess_u64(now, kernel), excess_u64(process_gpu->unmatched, process_gpu->yielded));
    struct remainder remainder = {.unidentified_place = usage->unidentified_place};

    /* Memory that the layer has a file for, and no descriptor shows, is among the unidentified. */
    remainder.unidentified = take(&extra, excess_u64(usage->unidentified, most_files));
    /* What is more than all the private memory can only be shared. */
    remainder.unidentified += take(&extra, excess_u64(extra, own));
    remainder.unidentified_pss =
        min_u64(process_gpu->remainder.unidentified_pss, remainder.unidentified);
    for (size_t place = 0; place < PLACE_COUNT; place++)
        remainder.overlap[place] = take(&overlap, process_gpu->unshared[place]);
    remainder_place(&remainder, process_gpu, extra, began);
    return remainder;
}

/* Whether a source that is late, or was held back, has only repeated its last figures. */
static bool usage_repeats(const struct sample_usage *usage, const struct sample_usage *last)
{
    return usage->began && (!last->began || usage->began == last->began) &&
           usage->unidentified == last->unidentified &&
           memcmp(usage->private_bytes, last->private_bytes, sizeof(usage->private_bytes)) == 0;
}

void remainder_measure(struct ledger *ledger, struct process_gpu *process_gpu,
                       const struct sample_usage *usage, uint64_t began)
{
    const bool repeats =
        usage && process_gpu->measured && usage_repeats(usage, &process_gpu->usage);

    process_gpu->measured = usage;
    process_gpu->usage = usage ? *usage : (struct sample_usage){0};
    if (repeats)
        return;

    const struct remainder remainder =
        usage ? remainder_of(process_gpu, usage->began ?: began) : (struct remainder){0};
    remainder_set(ledger, process_gpu, &remainder);
}

void remainder_absorb(struct ledger *ledger, struct process_gpu *process_gpu, uint8_t place,
                      uint64_t bytes)
{
    struct remainder remainder = process_gpu->remainder;

    if (process_gpu->usage.device_only && place == PLACE_HOST)
        return;
    for (size_t i = 0; i < PLACE_COUNT; i++)
        bytes -= take(&remainder.extra[(place + i) % PLACE_COUNT], bytes);
    bytes -= take(&remainder.unidentified, bytes);
    remainder.unidentified_pss = min_u64(remainder.unidentified_pss, remainder.unidentified);
    /* The rest may be one of its dma-bufs. If that cannot be, the next rebalancing undoes this. */
    remainder.overlap[place] += min_u64(bytes, process_gpu->unmatched);
    remainder_set(ledger, process_gpu, &remainder);
}

/* Nobody knows where the bytes lay that the layer has freed. A spill is the last to shrink. */
static void remainder_shrink_moves(struct remainder *remainder,
                                   const struct process_gpu *process_gpu)
{
    static const enum place order[] = {PLACE_UNKNOWN, PLACE_DEVICE, PLACE_HOST, PLACE_SPILLED};
    uint64_t freed = 0;

    for (enum place place = 0; place < PLACE_COUNT; place++)
        freed += take(&remainder->moved_from[place],
                      excess_u64(remainder->moved_from[place],
                                 remainder_movable(remainder, process_gpu, place)));
    for (size_t i = 0; i < PLACE_COUNT; i++)
        freed -= take(&remainder->moved_to[order[i]], freed);
}

void remainders_rebalance(struct ledger *ledger)
{
    while (!list_is_empty(&ledger->unbalanced)) {
        struct process_gpu *process_gpu =
            container_of(ledger->unbalanced.next, struct process_gpu, unbalanced_link);
        struct remainder remainder = process_gpu->remainder;
        uint64_t buffers = excess_u64(process_gpu->unmatched, process_gpu->yielded);

        for (size_t place = 0; place < PLACE_COUNT; place++)
            remainder.overlap[place] =
                take(&buffers, min_u64(remainder.overlap[place], process_gpu->unshared[place]));
        remainder_shrink_moves(&remainder, process_gpu);
        remainder_set(ledger, process_gpu, &remainder);
        list_remove(&process_gpu->unbalanced_link);
    }
}

/*
 * Its unidentified bytes, less the known dma-bufs on that GPU that it is not seen to hold. Those
 * may be the same memory, and are counted already.
 */
static uint64_t process_gpu_unexplained(const struct process_gpu *process_gpu)
{
    const uint64_t own = process_gpu->matched + process_gpu->unmatched;
    return excess_u64(process_gpu->remainder.unidentified,
                      excess_u64(process_gpu->gpu->buffer_bytes, own));
}

/*
 * Takes the processes' unexplained bytes to overlap as much as they can. So only the largest amount
 * counts in `used`, and it is split among their pss in proportion.
 */
static void gpu_share_out(struct ledger *ledger, const struct gpu *gpu)
{
    uint64_t pool = 0, sum = 0;

    list_for_each (struct process_gpu, process_gpu, &gpu->processes, gpu_link) {
        pool = max_u64(pool, process_gpu_unexplained(process_gpu));
        sum += process_gpu_unexplained(process_gpu);
    }
    list_for_each (struct process_gpu, process_gpu, &gpu->processes, gpu_link) {
        struct remainder remainder = process_gpu->remainder;
        const uint64_t bytes = process_gpu_unexplained(process_gpu);

        remainder.unidentified_pss =
            bytes ? (uint64_t)((double)pool * ((double)bytes / (double)sum)) : 0;
        remainder.unidentified_pss =
            take(&pool, bytes == sum ? pool : min_u64(remainder.unidentified_pss, bytes));
        sum -= bytes;
        remainder_set(ledger, process_gpu, &remainder);
    }
}

void remainders_share_out(struct ledger *ledger)
{
    if (ledger->unidentified)
        list_for_each (struct gpu, gpu, &ledger->gpus, link)
            gpu_share_out(ledger, gpu);
}
