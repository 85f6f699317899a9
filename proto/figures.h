/*
 * Figures as the protocol carries them. A field says "unknown" in one of three ways, by its type:
 * a Bytes is absent, a signed number is -1, and an unsigned one cannot, and is 0.
 */
#pragma once

#include "common/figure.h"
#include "history.pb-c.h"
#include "proto/arena.h"

/* NULL without memory. */
Wire__Usage *usage_new(struct arena *arena, const struct figures *figures);

struct figures figures_of_usage(const Wire__Usage *usage);
struct figures figures_of_holder(const Wire__Holder *holder);
struct figures figures_of_run_peaks(const Wire__Run *run);

/* Whether its counts of allocations, failures and leaks mean anything. */
bool process_has_used_vulkan(const Wire__Process *process);

/* Whether it holds GPU memory, but no source tells how much. */
bool process_size_is_unknown(const Wire__Process *process);

/* The figures of one of its usages, which are all unknown if its size is. */
struct figures process_figures(const Wire__Process *process, const Wire__Usage *usage);

/* What the process holds on that GPU, or else `&usage_none`. */
const Wire__Usage *process_usage_on(const Wire__Process *process, uint32_t gpu);
extern const Wire__Usage usage_none;

/* Its unit, name, container, pod or job; or "" when grouping by user. */
char *process_group_key(const Wire__Process *process, Wire__Grouping by);

/* Gives a group the process's key and counts, and adds the process's figures to `sum`. */
void group_add_process(Wire__Group *group, struct figures *sum, Wire__Grouping by,
                       const Wire__Process *process);

/* NULL for FIGURE_UNKNOWN, and without memory. */
Wire__Bytes *bytes_new(struct arena *arena, int64_t figure);

static inline uint64_t bytes_or_zero(const Wire__Bytes *bytes)
{
    return bytes ? bytes->value : 0;
}

/* FIGURE_UNKNOWN for NULL. */
int64_t bytes_value(const Wire__Bytes *bytes);

/* Sets a field that is a number of any type, a flag, an enum or a Bytes. */
void field_set(struct arena *arena, void *message, const ProtobufCFieldDescriptor *field,
               int64_t number);
