/*
 * Call stacks, for vkmemctl's `--stacks`. A frame is kept as a module and an offset in it, so it
 * keeps its meaning when that library is unloaded and another takes its place.
 *
 * Modules and stacks are numbered from 1, never change and are never freed. Any thread may read
 * them without a lock.
 */
#pragma once

#include "common/hash.h"

#include <stdatomic.h>
#include <stdbool.h>

enum {
    STACK_DEPTH_MAX = 128,
    STACK_PATH_MAX = 1024,
    STACK_BUILD_ID_MAX = 32,
};

struct stack_module {
    _Atomic(struct stack_module *) next;
    uint64_t identity;
    uint32_t number;
    uint32_t build_id_size;
    uint8_t build_id[STACK_BUILD_ID_MAX];
    char path[];
};

struct stack_frame {
    uint64_t offset;
    uint32_t module; /* 0: none, and `offset` is the address */
};

struct stack {
    _Atomic(struct stack *) next;
    struct hash_node node;
    uint64_t hash;
    uint32_t number;
    uint16_t depth;
    bool truncated;
    struct stack_frame frames[]; /* innermost first */
};

/* Whether the daemon has ordered them, for `vkmemctl attach`. */
extern atomic_bool stack_is_ordered;

/* Starts with none, without reading the old state: at load, and in a forked child. */
void stack_init(void);

/*
 * The number of the caller's stack, less the layer's own frames. It is at most UINT16_MAX, and 0
 * if there is no room for another. Hold no lock: unwinding takes the dynamic linker's.
 */
uint32_t stack_capture(void);

/* The oldest of each, or NULL. A module is listed before any stack that uses it. */
const struct stack_module *stack_first_module(void);
const struct stack *stack_first(void);
