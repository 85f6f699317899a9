/* For the tests of the feeds: a machine on which each figure has a known value of its own. */
#pragma once

#include "tests/support/fake_scanner.h"

#define MIB (UINT64_C(1) << 20)
#define MIXED_PCI "0000:03:00.0"

/*
 * In MiB, on a GPU whose own figure is 100 of 8,192 with 200 reserved, and whose first heap has a
 * budget of 6,144:
 *
 *   game        Vulkan has a block of 16 with a buffer of 4 in it, and 2 on the host. The kernel
 *               counts 3 more on the device.
 *   encoder     No Vulkan. It has 8 to itself, of which 1 has spilled, and a dma-buf of 6 with
 *               inode 77, called "frame".
 *   compositor  No Vulkan. It holds that dma-buf too.
 */
struct mixed {
    struct process *game, *encoder, *compositor;
};

static inline void mixed_add_frame(void)
{
    Wire__ScannedBuffer *frame = fake_scanner_buffer(1, 77, 6 * MIB);

    frame->place = WIRE__PLACE__PLACE_DEVICE;
    frame->exporter = "udmabuf";
    frame->name = "frame";
}

/* With the daemon running. */
static inline struct mixed mixed_start(void)
{
    driver_use("test");
    setenv("TEST_ICD_PCI", "3", 1);
    setenv("TEST_ICD_BUDGET", "6G", 1);
    const struct mixed mixed = {actor_start_as("game"), process_start("cat"), process_start("cat")};
    actor_do(mixed.game, "allocate block 16M");
    actor_do(mixed.game, "allocate staging 2M heap=1");
    actor_do(mixed.game, "buffer mesh 4M block 0");
    expect("metrics",
           "[.metrics[] | {(.name): .samples[0].value}] | add | .vkmem_heap_budget_bytes and "
           ".vkmem_used_bytes == 18 * MiB and .vkmem_process_unused_bytes == 14 * MiB");

    fake_scanner_start();
    Wire__ScannedGpu *gpu = fake_scanner_gpu(1, MIXED_PCI);
    gpu->has_totals = true;
    gpu->used = 100 * MIB;
    gpu->size = 8192 * MIB;
    gpu->reserved = 200 * MIB;
    fake_scanner_process(mixed.game->pid, "game");
    Wire__ScannedUsage *usage = fake_scanner_usage(1);
    usage->device = 19 * MIB;
    usage->host = 2 * MIB;
    fake_scanner_process(mixed.encoder->pid, "encoder");
    usage = fake_scanner_usage(1);
    usage->device = 7 * MIB;
    usage->host = usage->spilled = MIB;
    usage->tells_spilled = true;
    mixed_add_frame();
    fake_scanner_process(mixed.compositor->pid, "compositor");
    mixed_add_frame();
    fake_scanner_send();
    expect("top", ".used == 35 * MiB and (.processes | length) == 3");
    return mixed;
}
