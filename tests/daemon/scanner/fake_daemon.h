/*
 * Stands in for the daemon: takes a scanner's samples, checks that they keep to scan.proto, and
 * remembers what they tell as text. A test that uses it is listed with FAKE_DAEMON_TEST.
 */
#pragma once

#include "message.pb-c.h"
#include "tests/support/harness.h"

#define FAKE_DAEMON_TEST(test)                                                                     \
    cmocka_unit_test_setup_teardown(test, harness_setup, fake_daemon_teardown)
int fake_daemon_teardown(void **state);

/* Since the connection began. */
extern struct heard {
    Wire__Hello *hello;
    unsigned frames;
    unsigned samples;
    unsigned processes; /* how often one was told of */
    char nvml_fault[256];
    const Wire__ScanStatus *status;
} heard;

/* A report_sink, for a scanner inside the test. */
void fake_daemon_take(void *context, Wire__Scan *scan);

/* For a real one. The first listens on VKMEM_SOCKET, and the second waits for a Hello. */
void fake_daemon_listen(void);
void fake_daemon_accept(void);
void fake_daemon_hang_up(void);
void fake_daemon_send(Wire__Reply *reply);
void fake_daemon_order(Wire__ScanOrder *order);

/* Takes the frames that come within that time, and returns early at the end of a sample. */
void fake_daemon_hear(unsigned ms);

/* Orders a sample, and waits for the next to end. */
void fake_daemon_sample(void);

/*
 * As in "gpu1 device=8M host=4K; buffer 71 6M gpu1 device imported; incomplete", or "" for a
 * process that holds nothing. Only its first eight buffers are shown, and then "N more". A usage
 * from an earlier sample ends in "late".
 */
const char *fake_daemon_process(uint32_t pid);

/* As in "amdgpu 0000:03:00.0 card1 renderD128 used=1M size=8192M asleep", or "". */
const char *fake_daemon_gpu(uint32_t number);

/* The last first message for that process, and the last for that GPU; NULL if there is none. */
const Wire__ScannedProcess *fake_daemon_process_message(uint32_t pid);
const Wire__ScannedGpu *fake_daemon_gpu_message(uint32_t number);

#define assert_process(pid, text) assert_string_equal(fake_daemon_process(pid), text)
