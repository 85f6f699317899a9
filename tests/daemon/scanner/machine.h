/*
 * A made-up /proc and /sys in the test's folder, with a sampler that reads them and reports to the
 * fake daemon. Its DRM nodes are real device files, which nothing opens; making them needs root.
 */
#pragma once

#include "daemon/scanner/sampler.h"
#include "tests/daemon/scanner/fake_daemon.h"

/* Past the largest pid, so that no real process has these. */
enum {
    PID_A = 5000001,
    PID_B,
    PID_C,
};

#define MACHINE_TEST(test) cmocka_unit_test_setup_teardown(test, machine_setup, machine_teardown)
int machine_setup(void **state);
int machine_teardown(void **state);

extern struct sampler sampler;
extern struct report report;

/* Writes a file, and makes the folders above it. `path` is a format, as "proc/%u/maps". */
void machine_write(const char *text, const char *path, ...) PRINTF_LIKE(2);

/* Card `index` is at 0000:0N:00.0 with N = index + 1; a GPU is numbered when it is first seen. */
void machine_add_gpu(unsigned index, const char *driver);
void machine_set_gpu(unsigned index, const char *file, const char *text);

void machine_add_process(uint32_t pid, const char *name, uint64_t start_ticks);
void machine_end_process(uint32_t pid);

/* Each replaces what the descriptor was. */
void machine_open(uint32_t pid, unsigned fd, const char *target, const char *fdinfo);
void machine_open_drm(uint32_t pid, unsigned fd, unsigned index, const char *keys);
void machine_open_dmabuf(uint32_t pid, unsigned fd, uint64_t inode, uint64_t size);
void machine_close(uint32_t pid, unsigned fd);

/* The keys of a client that has so much VRAM, `shared` included. */
const char *vram_keys(unsigned id, unsigned total_mib, unsigned shared_mib);

void machine_sample(void);
void machine_sample_as(struct sample_options options);
