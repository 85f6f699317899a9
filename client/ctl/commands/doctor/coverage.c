/* What is seen beyond Vulkan: whether a scanner runs, and how well its sources serve each GPU. */
#include "client/ctl/commands/doctor/checkup.h"
#include "client/ctl/views/kernel_gpu.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/path.h"
#include "common/util.h"
#include "proto/address.h"

#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHECK "scanner"
#define START_SERVICE "sudo systemctl enable --now vkmem-scanner"
#define SEE_KERNEL_LOG "Look for a GPU hang in the kernel's log: 'sudo dmesg'."

/* Doctor's questions have asked for samples, which a scanner that works sends within a second. */
#define SILENCE_MAX (5 * NS_PER_S)

enum {
    /* A scanner takes a moment to find a daemon that has just started. */
    ARRIVAL_TRIES = 5,
    ARRIVAL_PAUSE_MS = 500,
};

/* In systemd's order. A unit that has been masked is a link to /dev/null, and counts as none. */
static bool service_is_installed(void)
{
    static const char *const folders[] = {"/etc", "/run", "/usr/local/lib", "/usr/lib", "/lib"};
    char path[PATH_MAX];
    struct stat status;

    if (address_from_environment() || access("/run/systemd/system", F_OK) != 0)
        return false;
    for (size_t i = 0; i < ARRAY_SIZE(folders); i++)
        if (path_format(path, "%s/systemd/system/vkmem-scanner.service", folders[i]) == 0 &&
            stat(path, &status) == 0)
            return S_ISREG(status.st_mode);
    return false;
}

static void coverage_explain_absence(struct checkup *checkup, const Wire__Health *health)
{
    if (service_is_installed())
        checkup_fail(checkup, CHECK,
                     START_SERVICE ". To do without it: 'sudo systemctl mask vkmem-scanner'.",
                     "it is installed but stopped, so only Vulkan programs are counted");
    else if (health && health->scanner_left && address_from_environment())
        checkup_fail(checkup, CHECK, "Start vkmem-scanner again, with this daemon's --socket.",
                     "it stopped at %s, so only Vulkan programs are counted",
                     format_time(health->scanner_left).text);
    else
        checkup_note(checkup, CHECK, "sudo apt install vkmem-scanner && " START_SERVICE,
                     "none is running, so only Vulkan programs are counted. vkmem-scanner adds "
                     "OpenGL, video, CUDA, the compositor, and each GPU's own total.");
}

static void coverage_describe_method(struct checkup *checkup, const Wire__ScannerStatus *scanner)
{
    if (strcmp(scanner->method, "bpf") == 0)
        checkup_pass(checkup, CHECK,
                     "it runs, and reads the kernel's handle tables through BPF. Programs without "
                     "Vulkan are counted, and each shared buffer once.");
    else
        checkup_pass(checkup, CHECK,
                     "it runs on /proc alone, without BPF%s%s%s. Programs without Vulkan are "
                     "counted, but a shared buffer is matched exactly only while a descriptor for "
                     "it is open. Other shared memory is an estimate, and is marked with ~.",
                     *scanner->bpf_fault ? " (" : "", scanner->bpf_fault,
                     *scanner->bpf_fault ? ")" : "");
}

static void coverage_fail_stuck(struct checkup *checkup, const Wire__Snapshot *snapshot,
                                const Wire__StuckSource *stuck)
{
    const Wire__Process *process = snapshot_find_process(snapshot, stuck->pid);

    if (stuck->source == WIRE__SCAN_SOURCE__SCAN_SOURCE_NVML)
        checkup_fail(checkup, CHECK, "See whether nvidia-smi hangs too. " SEE_KERNEL_LOG,
                     "NVML is stuck, so the figures of NVIDIA's GPUs are old or missing");
    else
        checkup_fail(checkup, CHECK, SEE_KERNEL_LOG,
                     "reading the fdinfo of %s (pid %" PRIu32 ") is stuck, so its figures are old "
                     "or missing. The others are current.",
                     process ? process->name : "a process", stuck->pid);
}

static void coverage_list_device(struct checkup *checkup, const Wire__KernelGpu *gpu)
{
    struct emitter *out = &checkup->devices;
    const struct formatted sources = kernel_gpu_sources(gpu);
    const char *names = sources.text;

    checkup_add(checkup, *names ? CHECKUP_OK : CHECKUP_NOTE, "device", "", "%s (%s%s%s): %s%s",
                gpu->name, gpu->driver, *gpu->pci ? ", at " : "", gpu->pci,
                *names ? "counted from " : "no source has had figures for it yet", names);
    if (!checkup->json)
        return;

    emitter_open(out, NULL, '{');
    kernel_gpu_put(out, gpu);
    emitter_close(out, '}');
}

static void coverage_check_sources(struct checkup *checkup, const Wire__Snapshot *snapshot)
{
    static const Wire__ScanStatus untold = WIRE__SCAN_STATUS__INIT;
    const Wire__ScannerStatus *scanner = snapshot->scanner;
    const Wire__ScanStatus *status = scanner->status ?: &untold;
    const int64_t silence = snapshot->time - scanner->time;

    if (silence > SILENCE_MAX)
        checkup_fail(checkup, CHECK, "sudo systemctl restart vkmem-scanner",
                     "it is stuck: its last sample is %s old",
                     format_duration((uint64_t)silence).text);
    else if (!status->n_stuck)
        coverage_describe_method(checkup, scanner);
    for (size_t i = 0; i < status->n_stuck; i++)
        coverage_fail_stuck(checkup, snapshot, status->stuck[i]);
    if (status->kfd_refuses)
        checkup_fail(checkup, CHECK, "Allow it DRM's devices: DeviceAllow=char-226 rw in its unit.",
                     "ROCm's driver does not show it which GPU is which, so memory that a program "
                     "maps on several GPUs counts on each");
    for (size_t i = 0; i < status->n_gpus; i++)
        coverage_list_device(checkup, status->gpus[i]);
}

/* NULL if the daemon does not answer. */
static Wire__Reply *coverage_await_sample(struct connection *connection)
{
    Wire__Reply *reply = NULL;

    for (int tries = 1; query_fresh_snapshot(connection, &reply) == 0; tries++) {
        const Wire__Snapshot *snapshot = reply->snapshot;
        const bool is_due = snapshot->scanner
                                ? snapshot->time - snapshot->scanner->time > SILENCE_MAX
                                : service_is_installed();
        if (!is_due || tries == ARRIVAL_TRIES)
            break;
        connection_reply_free(reply);
        poll(NULL, 0, ARRIVAL_PAUSE_MS);
    }
    return reply;
}

void coverage_check(struct checkup *checkup, struct connection *connection)
{
    SCOPED_REPLY(reply);

    if (!(reply = coverage_await_sample(connection))) {
        checkup_fail(checkup, CHECK, "", "%s", connection_error(connection));
        return;
    }

    const Wire__Snapshot *snapshot = reply->snapshot;
    const Wire__ScannerStatus *scanner = snapshot->scanner;
    if (!scanner) {
        coverage_explain_absence(checkup, snapshot->health);
        return;
    }
    coverage_check_sources(checkup, snapshot);
    if (!scanner->all_users)
        checkup_note(checkup, CHECK, START_SERVICE,
                     "it has no privilege, so it covers only the processes of its own user, %s. "
                     "Other users' programs are counted only if they use Vulkan.",
                     format_user(scanner->uid).text);
    if (*scanner->nvml_fault)
        checkup_note(checkup, CHECK, "nvidia-smi",
                     "NVIDIA's library gives it no new figures (%s), so programs without Vulkan on "
                     "those GPUs may be missed.",
                     scanner->nvml_fault);
    referee_check(checkup, connection, snapshot);
}
