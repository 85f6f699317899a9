/* What readers may know of a member. */
#include "daemon/ledger/sharing/member.h"

struct member_status member_status(const struct member *member)
{
    const struct charge *charge = &member->charge;

    return (struct member_status){
        .record = member->record,
        .object = member->object,
        .origin = member->origin,
        .matched_by = member->matched_by,
        .living = member->share_group->living,
        .counts_in_rss = member->counts_in_rss,
        .charged = charge->process_gpu != NULL,
        .shared = charge->shared,
        .gpu_id = charge->process_gpu ? charge->process_gpu->gpu->id : 0,
        .heap = (int32_t)charge->heap,
        .pss = charge->pss,
        .object_size = charge->object_size,
        .layer_size = charge->layer_size,
    };
}

uint64_t member_inode(const struct member *member)
{
    for (uint32_t i = 0; i < member->use_count; i++)
        if (member->uses[i].key->kind == KEY_FILE && member->uses[i].key->value)
            return member->uses[i].key->value;
    return 0;
}

uint32_t member_candidates(const struct member *member, struct member *const **candidates)
{
    *candidates = member->share_group->members;
    return member->share_group->count;
}

bool member_has_file(const struct member *member)
{
    for (uint32_t i = 0; i < member->use_count; i++)
        if (member->uses[i].key->kind == KEY_FILE)
            return true;
    return false;
}
