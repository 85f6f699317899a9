/* Charges one shareable object to its holders. */
#include "daemon/ledger/sharing/member.h"

struct object {
    const struct member *model; /* the one whose GPU and heap it has */
    uint64_t size;
    uint64_t layer_size; /* as it would be without the scanner */
    uint64_t holders;
    uint8_t place, layer_place;
    uint8_t matched_by;
    bool is_buffer;
};

/* A layer knows best which GPU it is on, then the handle that made it, then one that imports it. */
static uint32_t member_authority(const struct member *member)
{
    return !member->sampled ? 3 : member->gpu->info.unplaced ? 0 : member->foreign ? 1 : 2;
}

static bool member_describes_better(const struct member *member, const struct member *model)
{
    if (member_authority(member) != member_authority(model))
        return member_authority(member) > member_authority(model);
    if (member->size != model->size)
        return member->size > model->size;
    return member->born < model->born;
}

static bool starts_holder(struct member *const *living, uint32_t i)
{
    return i == 0 || living[i]->record->device->process != living[i - 1]->record->device->process;
}

/* Its allocator describes an object, or else its largest importer. A larger sampled size wins. */
static struct object object_describe(struct member *const *living, uint32_t count)
{
    const struct member *root = living[0]->parent;
    const struct member *allocator = root->set.allocator;
    struct object object = {.model = living[0], .holders = 1};

    for (uint32_t i = 1; i < count; i++) {
        object.holders += starts_holder(living, i);
        if (member_describes_better(living[i], object.model))
            object.model = living[i];
    }
    if (allocator && allocator->size)
        object.model = allocator;
    object.size = object.layer_size = object.model->size;
    object.place = object.layer_place = object.model->place;
    for (uint32_t i = 0; i < count; i++) {
        if (living[i]->sampled) {
            object.is_buffer = true;
            object.size = max_u64(object.size, living[i]->size);
        }
        /* A heap says only where it was asked for. */
        if (living[i]->sampled && living[i]->place != PLACE_UNKNOWN &&
            living[i]->gpu == object.model->gpu && !living[i]->foreign)
            object.place = living[i]->place;
    }
    if (count > 1 || (living[0]->imported && allocator))
        object.matched_by = root->set.matched_by;
    return object;
}

/* A bit for each of the process's sets that has not counted this object yet, and now does. */
static uint8_t sets_take_object(const struct process *process, uint64_t object)
{
    uint8_t taken = 0;

    for (size_t i = 0; i < PROCESS_SETS_MAX; i++) {
        if (process->sets[i] && process->sets[i]->last_object != object) {
            process->sets[i]->last_object = object;
            taken |= (uint8_t)(1U << i);
        }
    }
    return taken;
}

void object_charge_holders(struct ledger *ledger, struct member *const *living, uint32_t count)
{
    const struct object object = object_describe(living, count);
    uint64_t odd_bytes = object.size % object.holders;
    uint64_t counted = 0; /* in the present holder's rss */

    for (uint32_t i = 0; i < count; i++) {
        struct member *member = living[i];
        const struct device *device = member->record->device;
        struct process_gpu *process_gpu = process_gpu_obtain(device->process, object.model->gpu);
        const bool first = starts_holder(living, i);
        const bool odd_byte = first && odd_bytes > 0;

        odd_bytes -= odd_byte;
        member->matched_by = object.matched_by & 3U;
        member->counts_in_rss =
            first || (!member->sampled && member->own_object != living[i - 1]->own_object);
        member->charge = (struct charge){
            .process_gpu = process_gpu ? process_gpu : device->process_gpu,
            .object_size = object.size,
            .layer_size = object.layer_size,
            .rss = member->counts_in_rss ? member->size : 0,
            .pss = first ? object.size / object.holders + odd_byte : 0,
            .flags = member->record->flags,
            .heap = (int8_t)(process_gpu ? object.model->heap : HEAP_UNKNOWN),
            .place = object.place,
            .layer_place = object.layer_place,
            .sets = member->sampled ? 0 : sets_take_object(device->process, member->object),
            .carries = i == 0,
            .shareable = true,
            .shared = object.holders > 1,
            .has_file = member_has_file(member),
            .is_buffer = object.is_buffer,
        };
        counted = first ? 0 : counted;
        if (member->sampled) {
            /* It comes after the layer's members of its process, and adds only what they lack. */
            member->charge.layer_size = min_u64(counted, member->size);
            member->charge.rss = member->size - member->charge.layer_size;
        }
        counted += member->charge.rss;
        charge_add(ledger, device->process, &member->charge);
    }
}
