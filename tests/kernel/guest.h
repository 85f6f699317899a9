/* What the tests inside a guest of tools/kernel share. Each of them runs with BPF and without. */
#pragma once

#include "tests/daemon/scanner/fake_daemon.h"

#define MIB (UINT64_C(1) << 20)
#define LABGPU_PARAMETERS "/sys/module/labgpu/parameters/"

#define WITH_METHOD(test, title, bpf)                                                              \
    {                                                                                              \
#test title, test, guest_setup, guest_teardown, bpf                                        \
    }
#define GUEST_TEST(test)                                                                           \
    WITH_METHOD(test, "_with_bpf", "bpf"), WITH_METHOD(test, "_from_proc", NULL)

int guest_setup(void **state);
int guest_teardown(void **state);

/* Of the test that is running. */
extern bool with_bpf;

/*
 * Starts the scanner as its unit does: as another user than root, with four capabilities. With no
 * `interval`, it keeps its own pace.
 */
struct process *scanner_start(const char *interval);

/* Starts gem.c's program, which opens that card unless it is negative. */
struct process *gem_start(int card);

/* A has 8 MiB and exports 6 more, as "frame". B imports those, and has 2 of its own. */
struct pair {
    struct process *a, *b;
    uint64_t inode;
};
struct pair pair_start(void);

/* The kernel's own figures, read without the scanner's code. */
uint64_t bufinfo_total(void);
uint64_t bufinfo_size(uint64_t inode); /* 0: there is no such dma-buf */
uint64_t fdinfo_bytes(const struct process *process, const char *key); /* over its clients */
uint64_t fdinfo_private(const struct process *process);
