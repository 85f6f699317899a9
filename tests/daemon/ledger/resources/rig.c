#include "tests/daemon/ledger/resources/rig.h"

uint64_t rig_follow(struct process *process, uint32_t number, uint8_t gpu)
{
    const struct change change = change_device(number, gpu, TRUSTED_IDS);

    change.device_info->traits.resources = true;
    return rig_apply(process, change);
}

struct process *rig_start_followed(uint32_t uid)
{
    struct process *process = rig_process(uid);

    rig_follow(process, 0, 0);
    return process;
}

struct change change_block(struct reference reference)
{
    struct change change = change_reference(reference);

    change.type = TYPE_MEMORY;
    return change;
}

struct change change_resource(struct placing placing)
{
    struct resource_info *info = malloc(sizeof(*info));
    if (!info)
        abort();

    *info = (struct resource_info){placing.memory,
                                   {.offset = placing.offset, .purpose = placing.purpose}};
    rig.now++;
    return (struct change){
        .kind = CHANGE_OBJECT,
        .time = rig.now,
        .record = placing.record ? placing.record : rig.now,
        .handle = placing.record ? placing.record : rig.now,
        .device = placing.device,
        .type = purpose_is_of_images(placing.purpose) ? TYPE_IMAGE : TYPE_BUFFER,
        .flags = OBJECT_RESOURCE,
        .size = placing.size,
        .resource = info,
    };
}
