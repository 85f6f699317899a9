#include "daemon/query/usage.h"

void usage_add_stake(Wire__Usage *usage, const struct process *process, const struct stake *stake)
{
    usage->rss += stake->rss.value;
    usage->pss += stake->pss;
    usage->shared += stake->shared;
    usage->shareable_pss += stake->shareable_pss;
    usage->estimated += stake->estimated;
    if (process->internal_known)
        usage->internal = (usage->internal < 0 ? 0 : usage->internal) + (int64_t)stake->internal;
}

Wire__Usage *usage_new(struct arena *arena)
{
    Wire__Usage *usage = arena_message(arena, &wire__usage__descriptor);
    if (usage)
        usage->internal = -1;
    return usage;
}
