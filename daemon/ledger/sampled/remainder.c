#include "daemon/ledger/sampled/remainder.h"

#include "daemon/ledger/core/charge.h"

/* Takes up to `wanted` from `*bytes`, and returns how much that was. */
static uint64_t take(uint64_t *bytes, uint64_t wanted)
{
    const uint64_t taken = min_u64(*bytes, wanted);
    *bytes -= taken;
    return taken;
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
    for (size_t place = 0; place < PLACE_COUNT; place++) {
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

/* Each place gets what the kernel has there beyond the layer. The rest goes wherever it fits. */
static void remainder_place_extra(struct remainder *remainder,
                                  const struct process_gpu *process_gpu,
                                  const struct sample_usage *usage, uint64_t extra)
{
    static const enum place order[] = {PLACE_DEVICE, PLACE_HOST, PLACE_UNKNOWN};

    for (size_t i = 0; i < PLACE_COUNT; i++)
        remainder->extra[order[i]] = take(
            &extra, excess_u64(usage->private_bytes[order[i]], process_gpu->unshared[order[i]]));
    for (size_t i = 0; i < PLACE_COUNT; i++)
        remainder->extra[order[i]] +=
            take(&extra, usage->private_bytes[order[i]] - remainder->extra[order[i]]);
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
static struct remainder remainder_of(const struct process_gpu *process_gpu,
                                     const struct sample_usage *usage, uint64_t began)
{
    const uint64_t own = usage->private_bytes[PLACE_UNKNOWN] + usage->private_bytes[PLACE_DEVICE] +
                         usage->private_bytes[PLACE_HOST];
    const uint64_t kernel = own + usage->unidentified;
    const uint64_t most_files =
        excess_u64(recent_max_since(&process_gpu->with_file, began), process_gpu->matched);
    const uint64_t most =
        excess_u64(recent_max_since(&process_gpu->without_file, began), process_gpu->yielded) +
        most_files;
    const uint64_t now = excess_u64(process_gpu->without_file.value + process_gpu->with_file.value,
                                    process_gpu->matched + process_gpu->yielded);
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
    remainder_place_extra(&remainder, process_gpu, usage, extra);
    for (size_t place = 0; place < PLACE_COUNT; place++)
        remainder.overlap[place] = take(&overlap, process_gpu->unshared[place]);
    return remainder;
}

void remainder_measure(struct ledger *ledger, struct process_gpu *process_gpu,
                       const struct sample_usage *usage, uint64_t began)
{
    /* A sleeping GPU is not asked, so the sample only repeats its last figures. */
    if (usage && process_gpu->measured && process_gpu->gpu->kernel.asleep)
        return;

    const struct remainder remainder =
        usage ? remainder_of(process_gpu, usage, began) : (struct remainder){0};
    process_gpu->measured = usage;
    remainder_set(ledger, process_gpu, &remainder);
}

void remainder_absorb(struct ledger *ledger, struct process_gpu *process_gpu, uint8_t place,
                      uint64_t bytes)
{
    struct remainder remainder = process_gpu->remainder;

    for (size_t i = 0; i < PLACE_COUNT; i++)
        bytes -= take(&remainder.extra[(place + i) % PLACE_COUNT], bytes);
    bytes -= take(&remainder.unidentified, bytes);
    remainder.unidentified_pss = min_u64(remainder.unidentified_pss, remainder.unidentified);
    /* The rest may be one of its dma-bufs. If that cannot be, the next rebalancing undoes this. */
    remainder.overlap[place] += min_u64(bytes, process_gpu->unmatched);
    remainder_set(ledger, process_gpu, &remainder);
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
