/*
 * Speaks to the daemon as vkmem-scanner does, with no kernel behind it. The pids must be those of
 * living processes. The daemon applies a sample shortly after it comes, so wait for it with
 * expect().
 *
 *     sampler_start();
 *     sampler_gpu(1, "0000:03:00.0");
 *     sampler_process(a->pid, "encoder");
 *     sampler_usage(1)->device = 8 << 20;
 *     sampler_buffer(1, 77, 6 << 20);
 *     sampler_send();
 */
#pragma once

#include "message.pb-c.h"
#include "tests/support/harness.h"

enum {
    SAMPLER_DMABUF_DEVICE = 1 /* as in the speaker's files */
};

/* Connects as a scanner of all users, with BPF. It first closes the last connection, if any. */
void sampler_start(void);
void sampler_stop(void);

/* The same on a connection that the caller has made, and with a greeting of its choice. */
void sampler_start_on(int fd, Wire__Scanner *greeting);

/* Each adds to the next sample, and returns what the caller may fill in further. */
Wire__ScannedGpu *sampler_gpu(uint32_t number, const char *pci);
Wire__ScannedProcess *sampler_process(pid_t pid, const char *name);

/* These add to the latest process. A buffer's exporter is "drm". */
Wire__ScannedUsage *sampler_usage(uint32_t gpu);
Wire__ScannedBuffer *sampler_buffer(uint32_t gpu, uint64_t inode, uint64_t size);

/* The sample began with the first of those calls, and ends now. */
void sampler_send(void);

/* Waits for the daemon's next frame. */
const Wire__Reply *sampler_receive(void);
