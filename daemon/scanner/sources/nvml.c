#include "daemon/scanner/sources/nvml.h"

#include "common/util.h"
#include "daemon/scanner/base/sandbox.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* How long an answer may take before: a sample goes without it; old figures go; the helper does. */
#define PATIENCE (250 * NS_PER_MS)
#define URGENT_PATIENCE NS_PER_S
#define STALE_AFTER (3 * NS_PER_S)
#define HUNG_AFTER (60 * NS_PER_S)

/* The pause before a new helper doubles with each failure. */
#define RETRY_PAUSE_MIN (NS_PER_S / 2)
#define RETRY_PAUSE_MAX (60 * NS_PER_S)

static void reading_drop(struct nvml_reading *reading)
{
    if (reading->gpu)
        reading->gpu->facts.has_totals = false;
    free(reading->uses);
    *reading = (struct nvml_reading){0};
}

static void nvml_drop_readings(struct nvml *nvml, size_t first)
{
    for (size_t i = first; i < NVML_GPUS_MAX; i++)
        reading_drop(&nvml->readings[i]);
}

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
    nvml_drop_readings(nvml, 0);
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

static void nvml_fail(struct nvml *nvml, const char *fault)
{
    snprintf(nvml->fault, sizeof(nvml->fault), "%.*s", NVML_FAULT_SIZE - 1, fault);
    nvml_stop_helper(nvml);
    nvml_drop_readings(nvml, 0);
    nvml->retry_pause = min_u64(max_u64(2 * nvml->retry_pause, RETRY_PAUSE_MIN), RETRY_PAUSE_MAX);
    nvml->retry_at = clock_ns(CLOCK_MONOTONIC) + nvml->retry_pause;
}

static bool gpu_is_left_alone(const struct gpu *gpu)
{
    return gpu && (gpu->facts.asleep || gpu->is_resting);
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
        if (strcmp(gpu->facts.driver, "nvidia") == 0) {
            found.any_sleeps |= gpu->facts.asleep;
            found.any_rests |= gpu->is_resting;
            found.any_is_due |= !gpu_is_left_alone(gpu);
        }
    }
    return found;
}

/* Their figures would otherwise stand for as long as another GPU sleeps. */
static void nvml_drop_awake_readings(struct nvml *nvml)
{
    strcpy(nvml->fault, "NVML is not asked while one of NVIDIA's GPUs sleeps");
    for (size_t i = 0; i < NVML_GPUS_MAX; i++)
        if (!gpu_is_left_alone(nvml->readings[i].gpu))
            reading_drop(&nvml->readings[i]);
}

void nvml_ask(struct nvml *nvml, struct gpus *gpus, uint64_t now)
{
    if (nvml->asked_at)
        return;
    if (!nvml->answer) {
        if (!nvml_reap_helper(nvml) || now < nvml->retry_at)
            return;

        /* Starting NVML wakes every GPU of its driver. */
        const struct power_states nvidia = nvidia_power_states(gpus);
        if (nvidia.any_sleeps && nvidia.any_is_due)
            nvml_drop_awake_readings(nvml);
        if (nvidia.any_sleeps || nvidia.any_rests)
            return;
        if (!nvml_start_helper(nvml)) {
            nvml_fail(nvml, "cannot start the process that asks NVML");
            return;
        }
    }
    bool is_any_asked = nvml->answer->gpu_count == 0;
    for (size_t i = 0; i < min_u64(nvml->answer->gpu_count, NVML_GPUS_MAX); i++) {
        nvml->answer->gpus[i].skip = gpu_is_left_alone(nvml->readings[i].gpu);
        is_any_asked |= !nvml->answer->gpus[i].skip;
    }
    if (!is_any_asked)
        return;
    nvml->asked_at = now;
    /* If this fails, so does the reading of the answer. */
    send(nvml->channel, "?", 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

static void reading_take(struct nvml_reading *reading, const struct nvml_gpu *found,
                         struct gpus *gpus, uint64_t asked_at)
{
    struct gpu_facts reported = found->facts;

    reported.name[sizeof(reported.name) - 1] = reported.pci[sizeof(reported.pci) - 1] = '\0';
    struct gpu *gpu = reported.pci[0]     ? gpus_find_pci(gpus, reported.pci)
                      : reported.has_uuid ? gpus_find_uuid(gpus, reported.uuid)
                                          : NULL;
    const size_t count = min_u64(found->use_count, NVML_USES_MAX);
    struct nvml_use *uses = gpu ? calloc(count + 1, sizeof(*uses)) : NULL;
    if (!uses)
        return;
    memcpy(uses, found->uses, count * sizeof(*uses));
    *reading = (struct nvml_reading){gpu, asked_at, uses, count};

    struct gpu_facts *facts = &gpu->facts;
    if (reported.name[0])
        memcpy(facts->name, reported.name, sizeof(facts->name));
    strcpy(facts->driver, "nvidia");
    memcpy(facts->uuid, reported.uuid, GPU_UUID_SIZE);
    facts->has_uuid = reported.has_uuid;
    facts->has_totals = reported.has_totals;
    facts->used = reported.used;
    facts->size = reported.size;
    gpu->is_used = true;
    gpu->asked_at = clock_ns(CLOCK_MONOTONIC);
}

static void nvml_take_answer(struct nvml *nvml, struct gpus *gpus)
{
    const struct nvml_answer *answer = nvml->answer;
    const size_t count = min_u64(answer->gpu_count, NVML_GPUS_MAX);
    bool may_sleep = false;

    nvml_drop_readings(nvml, count);
    for (size_t i = 0; i < count; i++)
        if (!answer->gpus[i].skip)
            reading_drop(&nvml->readings[i]);
    for (size_t i = 0; i < count; i++) {
        if (!answer->gpus[i].skip)
            reading_take(&nvml->readings[i], &answer->gpus[i], gpus, nvml->asked_at);
        may_sleep |= nvml->readings[i].gpu && nvml->readings[i].gpu->rest;
    }
    snprintf(nvml->fault, sizeof(nvml->fault), "%.*s", NVML_FAULT_SIZE - 1, answer->fault);
    nvml->asked_at = nvml->retry_pause = 0;
    nvml->is_late = false;
    /* A running NVML has the GPUs open, which can keep them awake. */
    if (may_sleep)
        nvml_stop_helper(nvml);
}

static void nvml_go_without(struct nvml *nvml, uint64_t waited)
{
    static const char silence[] = "NVML does not answer";

    nvml->is_late = true;
    if (waited >= HUNG_AFTER) {
        nvml_fail(nvml, silence);
    } else if (waited >= STALE_AFTER) {
        snprintf(nvml->fault, sizeof(nvml->fault), "%s", silence);
        nvml_drop_readings(nvml, 0);
    }
}

void nvml_collect(struct nvml *nvml, struct gpus *gpus, bool is_urgent)
{
    struct pollfd answer = {nvml->channel, POLLIN, 0};
    char byte;

    if (!nvml->asked_at)
        return;
    const uint64_t waited = clock_ns(CLOCK_MONOTONIC) - nvml->asked_at;
    const uint64_t patience = is_urgent ? URGENT_PATIENCE : PATIENCE;
    if (poll(&answer, 1, waited < patience ? (int)((patience - waited) / NS_PER_MS) : 0) <= 0) {
        nvml_go_without(nvml, waited);
    } else if (read(nvml->channel, &byte, 1) != 1) {
        nvml_fail(nvml, "NVML crashed");
    } else if (nvml->answer->is_absent) {
        nvml->retry_pause = RETRY_PAUSE_MAX;
        nvml_fail(nvml, "");
    } else if (nvml->answer->is_dead) {
        nvml_fail(nvml, nvml->answer->fault);
    } else {
        nvml_take_answer(nvml, gpus);
    }
}

int nvml_late_answer(const struct nvml *nvml)
{
    return nvml->is_late ? nvml->channel : -1;
}
