/* The ledger's rig, with blocks and resources. */
#pragma once

#include "daemon/ledger/record.h"
#include "daemon/ledger/resources/block.h"
#include "tests/daemon/ledger/rig.h"

/* A buffer, unless it has a purpose that only images have. */
struct placing {
    uint64_t memory, offset, size;
    enum purpose purpose;
    uint32_t device;
    uint64_t record; /* 0: a new id */
};

/* Gives a process a device whose resources are followed. Returns the device's record. */
uint64_t rig_follow(struct process *process, uint32_t number, uint8_t gpu);

/* A process with such a device, as number 0 on GPU 0. */
struct process *rig_start_followed(uint32_t uid);

struct change change_block(struct reference reference);
struct change change_resource(struct placing placing);

#define add_block(process, ...) rig_apply(process, change_block((struct reference){__VA_ARGS__}))
#define place(process, ...) rig_apply(process, change_resource((struct placing){__VA_ARGS__}))

static inline bool purpose_is_of_images(enum purpose purpose)
{
    return purpose == PURPOSE_TEXTURES || purpose == PURPOSE_RENDER_TARGETS;
}

static inline uint64_t unused_of(const struct process *process)
{
    return process_unused(process, NULL).bytes;
}
