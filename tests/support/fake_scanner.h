/*
 * Speaks to the daemon as vkmem-scanner does, with no kernel behind it. The pids must be those of
 * living processes. The daemon applies a sample shortly after it comes, so wait for it with
 * expect().
 *
 *     fake_scanner_start();
 *     fake_scanner_gpu(1, "0000:03:00.0");
 *     fake_scanner_process(a->pid, "encoder");
 *     fake_scanner_usage(1)->device = 8 << 20;
 *     fake_scanner_buffer(1, 77, 6 << 20);
 *     fake_scanner_send();
 */
#pragma once

#include "message.pb-c.h"
#include "tests/support/harness.h"

enum {
    FAKE_SCANNER_DMABUF_DEVICE = 1 /* as in the fake layer's files */
};

/* Connects as a scanner of all users, with BPF. It first closes the last connection, if any. */
void fake_scanner_start(void);
void fake_scanner_stop(void);

/* The same on a connection that the caller has made, and with a greeting of its choice. */
void fake_scanner_start_on(int fd, Wire__Scanner *greeting);

/* Each adds to the next sample, and returns what the caller may fill in further. */
Wire__ScannedGpu *fake_scanner_gpu(uint32_t number, const char *pci);
Wire__ScannedProcess *fake_scanner_process(pid_t pid, const char *name);

/* The next sample has this status, which must last until it is sent. */
void fake_scanner_status(Wire__ScanStatus *status);

/* These add to the latest process. A buffer's exporter is "drm". */
Wire__ScannedUsage *fake_scanner_usage(uint32_t gpu);
Wire__ScannedBuffer *fake_scanner_buffer(uint32_t gpu, uint64_t inode, uint64_t size);

/* The sample began with the first of those calls, and ends now. */
void fake_scanner_send(void);

/* Waits for the daemon's next frame. */
const Wire__Reply *fake_scanner_receive(void);
