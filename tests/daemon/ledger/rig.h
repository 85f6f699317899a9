/* A ledger with a few processes in it, and the changes that their layers would cause. */
#pragma once

#include "daemon/ledger/api/ledger.h"
#include "daemon/ledger/core/state.h"
#include "daemon/ledger/record.h"
#include "daemon/ledger/sampled/sampled.h"
#include "daemon/ledger/sharing/share_group.h"

#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define MIB (UINT64_C(1) << 20)
#define RIG_TEST(test) cmocka_unit_test_teardown(test, rig_teardown)

enum {
    RIG_USERS = 3,
    RIG_HEAPS = 2, /* the first is device-local */
    RIG_GPUS_MAX = 4,
    RIG_BUFFERS_MAX = 256,
    TRUSTED_IDS = 1, /* an id space */
    LOCAL_IDS = 0,
};

/* One reference to memory. It is shareable if it has an id or a file. */
struct reference {
    uint64_t size;
    uint32_t device;
    int8_t heap;
    uint16_t flags;
    uint64_t id;       /* 0: none */
    uint64_t files[2]; /* inodes; 0: none */
    uint64_t born;     /* 0: now */
};

struct rig {
    struct ledger *ledger;
    struct quota quotas[RIG_USERS];
    uint64_t now;
    uint32_t pids;
    const char *refused; /* the last resource that ran out */
};

extern struct rig rig;

/* Frees everything, and fails the test unless all figures and quotas are then zero. */
int rig_teardown(void **state);

/* With no device. Pids ascend, and it lasts until the teardown. */
struct process *rig_process(uint32_t uid);

/* Each is dated now. A new record's id is its time. */
struct change change_device(uint32_t number, uint8_t gpu, uint64_t id_space);
struct change change_reference(struct reference reference);
struct change change_gone(uint64_t record);
struct change change_exit(void);

/* A sample that began at `began`, to which the next two add. Buffers come by inode. */
struct change change_sample(uint64_t began);
struct sample_usage *sample_add_usage(struct change *change, uint8_t gpu);
struct sample_buffer *sample_add_buffer(struct change *change, int32_t gpu, uint64_t inode,
                                        uint64_t size);
struct change change_scan_end(void);

/* Applies and frees a change, and settles the ledger. Returns the record's id. */
uint64_t rig_apply(struct process *process, struct change change);

/* A process with device 0 on GPU 0. */
struct process *rig_start(uint32_t uid, uint64_t id_space);

#define allocate(process, ...) rig_apply(process, change_reference((struct reference){__VA_ARGS__}))
#define import(process, ...) allocate(process, .flags = OBJECT_IMPORTED, __VA_ARGS__)

/* NULL until a process has had a device on it. */
const struct gpu *rig_gpu(uint8_t gpu);

struct sums {
    uint64_t rss, pss, shared, internal, other, estimated;
};

/* Over all GPUs. */
struct sums figures_of(const struct process *process);
