#include "daemon/query/usage.h"

#include "daemon/ledger/block.h"

Wire__Bytes *bytes_new(struct arena *arena, uint64_t value)
{
    Wire__Bytes *bytes = arena_message(arena, &wire__bytes__descriptor);
    if (bytes)
        bytes->value = value;
    return bytes;
}

static void bytes_add(struct arena *arena, Wire__Bytes **sum, uint64_t value)
{
    if (*sum)
        (*sum)->value += value;
    else
        *sum = bytes_new(arena, value);
}

void usage_add_stake(struct query *query, Wire__Usage *usage, const struct stake *stake)
{
    const struct process *process = stake->process;
    const struct unused unused = process_unused(process, stake);

    usage->rss += stake->rss.value;
    usage->pss += stake->pss;
    usage->shared += stake->shared;
    usage->shareable_pss += stake->shareable_pss;
    usage->estimated += stake->estimated;
    if (process->internal_known && !list_is_empty(&process->devices)) {
        usage->internal = (usage->internal < 0 ? 0 : usage->internal) + (int64_t)stake->internal;
        usage->internal_is_bound |= process->internal_is_bound;
    }
    if (process_is_covered(query->intake->ledger, process))
        bytes_add(&query->arena, &usage->other, stake->other);
    /* Where the place of none of it is known, zero in each would be false. */
    if (!stake->rss.value || stake->placed[PLACE_UNKNOWN] < stake->rss.value) {
        bytes_add(&query->arena, &usage->device_local, stake->placed[PLACE_DEVICE]);
        bytes_add(&query->arena, &usage->host, stake->placed[PLACE_HOST]);
    }
    if (unused.known) {
        bytes_add(&query->arena, &usage->unused, unused.bytes);
        usage->unused_is_bound |= unused.upper_bound;
    }
}

bool stake_is_current(const struct stake *stake)
{
    list_for_each (struct device, device, &stake->process->devices, link)
        if (device->stake == stake)
            return true;
    return stake->rss.value || stake->pss || stake->measured;
}

Wire__Usage *usage_new(struct arena *arena)
{
    Wire__Usage *usage = arena_message(arena, &wire__usage__descriptor);
    if (usage)
        usage->internal = -1;
    return usage;
}
