#include "daemon/scanner/sources/nvml.h"

#include "common/text.h"
#include "common/util.h"
#include "daemon/scanner/base/capture.h"
#include "daemon/scanner/base/machine.h"
#include "daemon/scanner/base/sandbox.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* How long an answer may take before NVML is called slow, and stuck, and its helper is replaced. */
#define SLOW_AFTER NS_PER_S
#define STUCK_AFTER (10 * NS_PER_S)
#define HUNG_AFTER (60 * NS_PER_S)

/* The pause before a new helper doubles with each failure. */
#define RETRY_PAUSE_MIN (NS_PER_S / 2)
#define RETRY_PAUSE_MAX (60 * NS_PER_S)

/* Where no PCI device is bound to the driver, one of these shows it: on a Jetson, and under WSL. */
static const char *const signs_of_driver[] = {
    "/sys/module/nvidia", "/proc/driver/nvidia", "/sys/module/nvgpu", "/sys/class/misc/dxg",
    "/dev/dxg",
};

static void nvml_stop_helper(struct nvml *nvml)
{
    if (!nvml->answer)
        return;
    close(nvml->channel);
    munmap(nvml->answer, sizeof(*nvml->answer));
    nvml->answer = NULL;
    nvml->asked_at = 0;
    nvml->is_late = false;
    kill(nvml->helper, SIGKILL);
}

/* One that hangs inside the driver cannot be killed, and then no second one is started. */
static bool nvml_reap_helper(struct nvml *nvml)
{
    if (nvml->helper && !nvml->answer && waitpid(nvml->helper, NULL, WNOHANG) != 0)
        nvml->helper = 0;
    return !nvml->helper;
}

void nvml_clear(struct nvml *nvml)
{
    nvml_stop_helper(nvml);
    nvml_reap_helper(nvml);
    nvml_readings_drop(&nvml->readings);
}

static _Noreturn void become_helper(int channel, struct nvml_answer *answer, pid_t scanner)
{
    /* It keeps neither the connection to the daemon nor the BPF program. */
    const int kept = STDERR_FILENO + 1;
    if (dup2(channel, kept) < 0)
        _exit(1);
    closefrom(kept + 1);
    if (sandbox_drop_capabilities() < 0 || prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 ||
        getppid() != scanner)
        _exit(1);
    prctl(PR_SET_NAME, "vkmem-nvml");
    nvml_helper_main(kept, answer);
}

static bool nvml_start_helper(struct nvml *nvml)
{
    const pid_t scanner = getpid();
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return false;
    struct nvml_answer *answer =
        mmap(NULL, sizeof(*answer), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    const pid_t helper = answer == MAP_FAILED ? -1 : fork();
    if (helper == 0)
        become_helper(ends[1], answer, scanner);
    close(ends[1]);
    if (helper < 0) {
        close(ends[0]);
        if (answer != MAP_FAILED)
            munmap(answer, sizeof(*answer));
        return false;
    }
    nvml->helper = helper;
    nvml->channel = ends[0];
    nvml->answer = answer;
    return true;
}

static void nvml_set_fault(struct nvml *nvml, const char *fault)
{
    snprintf(nvml->readings.fault, NVML_FAULT_SIZE, "%.*s", (int)strcspn(fault, "\n"), fault);
}

static void nvml_retry_later(struct nvml *nvml)
{
    nvml_stop_helper(nvml);
    nvml->retry_pause = min_u64(max_u64(2 * nvml->retry_pause, RETRY_PAUSE_MIN), RETRY_PAUSE_MAX);
    nvml->retry_at = clock_ns(CLOCK_MONOTONIC) + nvml->retry_pause;
}

/* Unlike silence, a failure ends its figures. */
static void nvml_fail(struct nvml *nvml, const char *fault)
{
    nvml_set_fault(nvml, fault);
    nvml_readings_drop(&nvml->readings);
    nvml->silent_since = 0;
    nvml_retry_later(nvml);
}

static bool gpu_is_left_alone(const struct gpu *gpu)
{
    return gpu && (gpu->is_asleep || gpu->is_resting);
}

/* Of NVIDIA's GPUs: whether any sleeps, any is being left to fall asleep, and any is neither. */
struct power_states {
    bool any_sleeps, any_rests, any_is_due;
};

static struct power_states nvidia_power_states(const struct gpus *gpus)
{
    struct power_states found = {false, false, false};

    for (size_t i = 0; i < gpus->count; i++) {
        const struct gpu *gpu = gpus->items[i];
        if (gpu->folder && gpu->is_present && gpu_has_driver(gpu, "nvidia")) {
            found.any_sleeps |= gpu->is_asleep;
            found.any_rests |= gpu->is_resting;
            found.any_is_due |= !gpu_is_left_alone(gpu);
        }
    }
    return found;
}

static bool machine_has_sign_of_driver(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(signs_of_driver); i++)
        if (machine_has("%s", signs_of_driver[i]))
            return true;
    return false;
}

/* Starting NVML wakes every GPU of its driver. Without the driver, it wakes every PCI device. */
static void nvml_start_if_harmless(struct nvml *nvml, const struct gpus *gpus)
{
    const struct power_states nvidia = nvidia_power_states(gpus);

    if (nvidia.any_sleeps && nvidia.any_is_due)
        nvml_set_fault(nvml, "NVML is not asked while one of NVIDIA's GPUs sleeps");
    if (nvidia.any_sleeps || nvidia.any_rests)
        return;
    if (!nvidia.any_is_due && !machine_has_sign_of_driver()) {
        nvml_readings_drop(&nvml->readings);
        nvml_set_fault(nvml, "");
    } else if (!nvml_start_helper(nvml)) {
        nvml_fail(nvml, "cannot start the process that asks NVML");
    }
}

void nvml_ask(struct nvml *nvml, struct gpus *gpus, uint64_t now)
{
    if (!nvml->answer && nvml_reap_helper(nvml) && now >= nvml->retry_at)
        nvml_start_if_harmless(nvml, gpus);
    if (!nvml->answer || nvml->asked_at)
        return;

    bool is_any_asked = nvml->readings.count == 0;
    for (size_t i = 0; i < NVML_GPUS_MAX; i++) {
        nvml->answer->skip[i] = gpu_is_left_alone(nvml->readings.items[i].gpu);
        is_any_asked |= i < nvml->readings.count && !nvml->answer->skip[i];
    }
    if (!is_any_asked)
        return;
    nvml->asked_at = now;
    nvml->silent_since = nvml->silent_since ?: now;
    /* If this fails, so does the reading of the answer. */
    send(nvml->channel, "?", 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

/* A GPU's UUID is its serial number, so the capture gets a made-up one. */
static void capture_put_answer(const char *text)
{
    unsigned uuids = 0;

    capture_put_heading("nvml answer");
    for (const char *end; (end = strchr(text, '\n')); text = end + 1) {
        if (text_take(&text, "uuid "))
            capture_put_lines("uuid GPU-00000000-0000-0000-0000-%012x", ++uuids);
        else
            capture_put_lines("%.*s", (int)(end - text), text);
    }
}

static void nvml_take_answer(struct nvml *nvml, struct gpus *gpus, const char *text)
{
    bool may_sleep = false;

    nvml_readings_take(&nvml->readings, text, gpus, nvml->asked_at);
    for (size_t i = 0; i < nvml->readings.count; i++)
        may_sleep |= nvml->readings.items[i].gpu && nvml->readings.items[i].gpu->rest;
    nvml->is_slow = clock_ns(CLOCK_MONOTONIC) - nvml->asked_at >= SLOW_AFTER;
    nvml->asked_at = nvml->silent_since = nvml->retry_pause = 0;
    nvml->is_late = false;
    /* A running NVML has the GPUs open, which can keep them awake. */
    if (may_sleep)
        nvml_stop_helper(nvml);
}

static void nvml_read_answer(struct nvml *nvml, struct gpus *gpus)
{
    const struct nvml_answer *answer = nvml->answer;
    /* The library could write to the shared memory while that is being read. */
    char *text = strndup(answer->text, sizeof(answer->text));
    const char *fault = text;

    if (text && capture_is_recording() && !answer->is_absent)
        capture_put_answer(text);
    if (answer->is_absent) {
        nvml->retry_pause = RETRY_PAUSE_MAX;
        nvml_fail(nvml, "");
    } else if (!text || answer->is_dead) {
        nvml_fail(nvml, text && text_take(&fault, "fault ") ? fault : "out of memory");
    } else {
        nvml_take_answer(nvml, gpus, text);
    }
    free(text);
}

bool nvml_is_stuck(const struct nvml *nvml, uint64_t now)
{
    return nvml->silent_since && now >= nvml->silent_since + STUCK_AFTER;
}

void nvml_collect(struct nvml *nvml, struct gpus *gpus, uint64_t patience)
{
    struct pollfd answer = {nvml->channel, POLLIN, 0};
    char byte;

    if (!nvml->asked_at)
        return;
    const uint64_t now = clock_ns(CLOCK_MONOTONIC), waited = now - nvml->asked_at;
    const uint64_t wait = nvml->is_slow ? 0 : excess_u64(patience, waited);
    if (poll(&answer, 1, (int)(wait / NS_PER_MS)) > 0) {
        if (read(nvml->channel, &byte, 1) == 1)
            nvml_read_answer(nvml, gpus);
        else
            nvml_fail(nvml, "NVML crashed");
        return;
    }
    nvml->is_late = true;
    if (nvml_is_stuck(nvml, now))
        nvml_set_fault(nvml, "NVML does not answer");
    if (waited >= HUNG_AFTER)
        nvml_retry_later(nvml);
}

int nvml_late_answer(const struct nvml *nvml)
{
    return nvml->is_late ? nvml->channel : -1;
}
