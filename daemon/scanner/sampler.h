/* Takes a sample: asks each source, settles who owns what, and hands the figures to a report. */
#pragma once

#include "daemon/scanner/report.h"
#include "daemon/scanner/sources/iterator.h"
#include "daemon/scanner/sources/kfd.h"
#include "daemon/scanner/sources/mappings.h"
#include "daemon/scanner/sources/nvml.h"
#include "daemon/scanner/sources/walk.h"

struct sampler {
    struct census census;
    struct walk walk;
    struct inventory inventory;
    struct mappings mappings;
    struct kfd kfd;
    struct nvml nvml;
    bool reads_all_users;
    struct iterator *iterator; /* NULL: the walk is used */
    char bpf_fault[ITERATOR_FAULT_SIZE];
};

struct sample_options {
    enum walk_depth depth;
    bool is_urgent; /* wait longer for NVML, and ask GPUs that are being left to fall asleep */
    bool even_if_empty;
};

/* It starts without an iterator; one that is put in is its own. */
void sampler_init(struct sampler *sampler);
void sampler_clear(struct sampler *sampler);

/* Whether its figures come from the handle tables, or did when they were captured. */
bool sampler_has_bpf(const struct sampler *sampler);

/* Returns false, with nothing reported, if the iterator has failed and is given up. */
bool sampler_run(struct sampler *sampler, struct report *report, struct sample_options options);
