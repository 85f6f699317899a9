/*
 * ROCm's memory, from the files of its kernel driver KFD. A ROCm process maps its buffers on all
 * its GPUs, and each GPU's fdinfo counts all that is mapped there. KFD counts each buffer once, on
 * the GPU that it was allocated on, but knows nothing of the process's graphics memory.
 */
#pragma once

#include "daemon/scanner/sources/census.h"

/* A GPU, or a partition of one. */
struct kfd_node {
    uint64_t id;
    dev_t render;
    struct gpu *gpu;
};

/* What a process has allocated on a node. */
struct kfd_use {
    uint32_t pid;
    const struct kfd_node *node;
    uint64_t bytes;
};

/* What one sample has read. A zeroed one is empty. */
struct kfd {
    struct kfd_node nodes[GPUS_MAX];
    size_t node_count;
    struct kfd_use *uses; /* those of one process follow each other */
    size_t use_count, use_capacity;
    bool refuses; /* it has processes, but does not say which GPU is which */
};

void kfd_clear(struct kfd *kfd);

/* Reads it anew, and adds its processes to the census. */
void kfd_read(struct kfd *kfd, struct census *census);

/* Takes what lies on other GPUs out of the `info` of the clients that the holder owns. */
void kfd_correct_clients(const struct kfd *kfd, const struct holder *holder);

/* What the process has allocated on that GPU, in all its partitions; with NULL, on all GPUs. */
uint64_t kfd_bytes_on(const struct kfd *kfd, uint32_t pid, const struct gpu *gpu);
