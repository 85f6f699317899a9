/* vkmemctl doctor: follows a real allocation on each GPU through layer, daemon and history. */
#include "client/ctl/input/command.h"
#include "client/ctl/commands/doctor/checkup.h"
#include "client/ctl/commands/doctor/probe.h"
#include "client/ctl/launch/measurement.h"
#include "client/ctl/launch/prefix.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/util.h"
#include "common/verdict.h"
#include "proto/address.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#define DEFAULT_TIMEOUT_NS (20 * NS_PER_S)
#define FIX_SEE_LOG "See the daemon's log ('journalctl -u vkmemd'), then restart it."
#define FIX_START_SERVICE                                                                          \
    "Start the daemon with 'sudo systemctl enable --now vkmemd', or run vkmemd yourself and set "  \
    "VKMEM_SOCKET to its address."
#define FIX_START_CHOSEN                                                                           \
    "Run vkmemd with that address as its --socket. For the system's daemon, unset VKMEM_SOCKET "   \
    "and give no --socket."

enum {
    OPTION_TRY_DRIVERS,
    OPTION_TIMEOUT,
};

enum {
    ARRIVAL_TRIES = 20,
    ARRIVAL_PAUSE_MS = 100,
};

struct doctor {
    struct checkup checkup;
    struct connection *connection;
    uint64_t timeout_ns;
    bool daemon_answers;
    uint32_t seen_pid; /* of a probe whose allocation arrived, as the daemon knows it; or 0 */
    int64_t seen_since;
};

/* Which of the default addresses answered tells whether we are in a sandbox. */
static void doctor_pass_socket(struct doctor *doctor)
{
    struct sockaddr_un peer = {0};
    socklen_t size = sizeof(peer);

    getpeername(connection_fd(doctor->connection), (struct sockaddr *)&peer, &size);
    const bool abstract = !peer.sun_path[0];
    checkup_pass(&doctor->checkup, "socket", "connected to %s%.*s", abstract ? "@" : "",
                 (int)sizeof(peer.sun_path) - abstract, peer.sun_path + abstract);
}

static bool doctor_check_socket(struct doctor *doctor)
{
    const char *address = connection_address(doctor->connection);
    const int error = connection_open(doctor->connection);

    if (!error)
        doctor_pass_socket(doctor);
    else if (error == -ECONNREFUSED)
        checkup_fail(&doctor->checkup, "socket",
                     address_from_environment() ? FIX_START_CHOSEN : FIX_START_SERVICE,
                     "no daemon answers at %s", address);
    else
        checkup_fail(&doctor->checkup, "socket",
                     "Set VKMEM_SOCKET to the address of a daemon that you may reach, or unset it "
                     "and run 'sudo systemctl restart vkmemd.socket'.",
                     "%s", connection_error(doctor->connection));
    return !error;
}

static void doctor_check_daemon(struct doctor *doctor)
{
    struct checkup *checkup = &doctor->checkup;

    if (!doctor_check_socket(doctor)) {
        checkup_skip(checkup, "daemon", "it cannot be reached");
        return;
    }
    SCOPED_REPLY(reply);
    doctor->daemon_answers = query_snapshot(doctor->connection, &reply) == 0;
    if (!reply)
        checkup_fail(checkup, "daemon", FIX_SEE_LOG, "%s", connection_error(doctor->connection));
    else if (reply->snapshot->incomplete)
        checkup_fail(checkup, "daemon",
                     "Find that user with 'vkmemctl top --by user', and end the program at fault.",
                     "a user is past a limit, so the totals are incomplete");
    else
        checkup_pass(checkup, "daemon", "vkmemd %s answers, and sees %s",
                     reply->snapshot->health ? reply->snapshot->health->version : FORMAT_UNKNOWN,
                     format_plural(reply->snapshot->n_processes, "process", "processes").text);
}

static void doctor_explain_missing_layer(struct doctor *doctor)
{
    struct prefix prefix;
    char fix[PATH_MAX + 128] = "Install it: 'sudo apt install vkmem-layer', or 'cmake --install'.";

    if (prefix_find(&prefix) == 0 && prefix_check_layer(&prefix) == 0)
        snprintf(fix, sizeof(fix),
                 "export XDG_DATA_DIRS=\"%s:${XDG_DATA_DIRS:-/usr/local/share:/usr/share}\"",
                 prefix.share);
    checkup_fail(&doctor->checkup, "layer", fix, "the Vulkan loader does not find the layer");
}

static void doctor_check_layer(struct doctor *doctor, const struct probe_progress *progress)
{
    struct checkup *checkup = &doctor->checkup;

    if (progress->step <= PROBE_INSTANCE)
        checkup_skip(checkup, "layer", "Vulkan does not start");
    else if (progress->layer_loaded)
        checkup_pass(checkup, "layer", "Vulkan programs load it");
    else if (getenv("VKMEM_DISABLE"))
        checkup_fail(checkup, "layer", "unset VKMEM_DISABLE", "VKMEM_DISABLE turns it off");
    else if (!progress->layer_listed)
        doctor_explain_missing_layer(doctor);
    else
        checkup_fail(checkup, "layer",
                     "Unset VK_LOADER_LAYERS_DISABLE, or install the layer again. "
                     "'VK_LOADER_DEBUG=error,layer vkmemctl doctor' shows the loader's reason.",
                     "the Vulkan loader finds its manifest, but does not load it");
}

static bool doctor_succeeds_without_layer(const struct doctor *doctor, uint32_t gpu)
{
    struct probe probe;

    if (probe_start(&probe, gpu, false, doctor->timeout_ns) < 0)
        return false;
    probe_finish(&probe);
    return probe.outcome == PROBE_SUCCEEDED;
}

static const char *doctor_find_fix(const struct doctor *doctor, const struct probe *probe,
                                   uint32_t gpu)
{
    if (probe->progress.step == PROBE_LOADER)
        return "Install the Vulkan loader: 'sudo apt install libvulkan1'.";
    if (doctor_succeeds_without_layer(doctor, gpu))
        return "It works without vkmem's layer, so please report this. Meanwhile set "
               "VKMEM_SOURCE=api and VKMEM_ADDRESSES=0, or failing that VKMEM_DISABLE=1.";
    if (probe->outcome == PROBE_REFUSED && probe->progress.step <= PROBE_GPUS)
        return "Install a Vulkan driver ('sudo apt install mesa-vulkan-drivers'), and check "
               "VK_DRIVER_FILES and your access to /dev/dri.";
    return "It fails without vkmem too. Update the driver, or name only working ones in "
           "VK_DRIVER_FILES. 'VK_LOADER_DEBUG=driver vkmemctl doctor' lists them.";
}

static struct formatted describe_failure(const struct doctor *doctor, const struct probe *probe)
{
    if (probe->outcome == PROBE_HUNG)
        return format_text("hung for %s", format_duration(doctor->timeout_ns).text);
    if (probe->outcome == PROBE_CRASHED)
        return format_text("crashed (%s)",
                           probe->worker.signal ? strsignal(probe->worker.signal) : "it exited");
    if (probe->progress.step == PROBE_LOADER)
        return format_text("failed");
    return format_text("failed with VkResult %" PRId32, probe->progress.result);
}

/* The probe's pid as the daemon has it, which is not ours to know from inside a container; or 0. */
static uint32_t doctor_await_allocation(const struct doctor *doctor)
{
    uint32_t pid = 0;

    for (int tries = 0; !pid && tries < ARRIVAL_TRIES; tries++) {
        SCOPED_REPLY(reply);
        poll(NULL, 0, tries ? ARRIVAL_PAUSE_MS : 0);
        if (measurement_read(doctor->connection, &reply) < 0)
            break;
        const Wire__WatchReport *report = reply->watch_report;
        for (size_t i = 0; i < report->n_largest; i++)
            if (report->largest[i]->size >= PROBE_SIZE && !report->largest[i]->internal)
                pid = report->largest[i]->pid;
    }
    return pid;
}

static void doctor_offer_trial(struct doctor *doctor, const struct gpu_facts *gpu,
                               const Wire__Device *device)
{
    const char *choice = getenv("VKMEM_SOURCE");

    if (gpu->offers_report && strcmp(device->source, "api") == 0 &&
        !(choice && strcmp(choice, "api") == 0) &&
        verdict_read(gpu->verdict_key).report == FINDING_UNTRIED)
        checkup_note(&doctor->checkup, "gpu", "sudo vkmemctl doctor --try-drivers",
                     "%s: all that programs allocate is counted, at the sizes they ask for. If the "
                     "driver passes a short trial, its own report can add the sizes that it really "
                     "takes, and on some drivers its own memory.",
                     gpu->name);
}

static void doctor_check_arrival(struct doctor *doctor, const struct gpu_facts *gpu)
{
    const uint32_t pid = doctor_await_allocation(doctor);
    SCOPED_REPLY(reply);

    if (pid)
        query_snapshot(doctor->connection, &reply);
    const Wire__Process *process = reply ? snapshot_find_process(reply->snapshot, pid) : NULL;
    const bool arrived = process && process->n_devices && process->usage->rss >= PROBE_SIZE;
    const Wire__Device *device = arrived ? process->devices[0] : NULL;

    checkup_add_gpu(&doctor->checkup, gpu->name, device);
    if (device) {
        checkup_pass(&doctor->checkup, "gpu", "%s: an allocation arrived. Source: %s (%s). %s",
                     gpu->name, device->source, device->source_reason,
                     device->addresses ? "It has an address map." : "It has no address map.");
        doctor_offer_trial(doctor, gpu, device);
        doctor->seen_pid = pid;
        doctor->seen_since = process->started;
    } else {
        checkup_fail(&doctor->checkup, "gpu",
                     "'VKMEM_DEBUG=1 vkmemctl doctor' has the layer explain itself, and the "
                     "daemon's log ('journalctl -u vkmemd') tells if it refused the layer.",
                     "%s: an allocation succeeded, but never reached the daemon", gpu->name);
    }
}

/* Returns how many GPUs the probe saw. */
static uint32_t doctor_check_gpu(struct doctor *doctor, uint32_t gpu)
{
    struct checkup *checkup = &doctor->checkup;
    struct probe probe;

    /* A measurement for each probe, which ends with its connection. */
    connection_close(doctor->connection);
    const bool measured =
        doctor->daemon_answers && measurement_begin(doctor->connection, false, NULL) == 0;
    if (doctor->daemon_answers && !measured) {
        checkup_fail(checkup, "daemon", FIX_SEE_LOG, "%s", connection_error(doctor->connection));
        doctor->daemon_answers = false;
    }

    const int error = probe_start(&probe, gpu, true, doctor->timeout_ns);
    if (error) {
        checkup_fail(checkup, "gpu", "Check your limits ('ulimit -a').",
                     "cannot start a test program: %s", strerror(-error));
        return 0;
    }
    if (gpu == 0)
        doctor_check_layer(doctor, &probe.progress);

    const char *name = probe.progress.gpu.name;
    const bool expected =
        probe.outcome == PROBE_SUCCEEDED && measured && probe.progress.layer_loaded;
    if (expected)
        doctor_check_arrival(doctor, &probe.progress.gpu);
    else if (*name)
        checkup_add_gpu(checkup, name, NULL);
    probe_finish(&probe);

    if (probe.outcome != PROBE_SUCCEEDED)
        checkup_fail(checkup, "gpu", doctor_find_fix(doctor, &probe, gpu), "%s%s%s %s", name,
                     *name ? ": " : "", probe_step_name(&probe),
                     describe_failure(doctor, &probe).text);
    else if (!expected)
        checkup_skip(checkup, "gpu", "%s: it allocates, but without the %s nothing is counted",
                     name, measured ? "layer" : "daemon");
    return probe.progress.gpu_count;
}

static bool doctor_finds_run(const struct doctor *doctor)
{
    Wire__HistoryRequest history = WIRE__HISTORY_REQUEST__INIT;
    SCOPED_REPLY(reply);
    bool found = false;

    history.since = doctor->seen_since - NS_PER_S;
    history.pid = doctor->seen_pid;
    if (connection_ask(doctor->connection, &history.base, &reply) < 0)
        return false;
    for (size_t i = 0; i < reply->history->n_runs; i++)
        found |= reply->history->runs[i]->peak >= PROBE_SIZE;
    return found;
}

/* An older daemon gives its fault as one sentence, with the remedy in it. */
static void doctor_explain_history_fault(struct doctor *doctor, const Wire__Health *health)
{
    const char *remedy = health->history_remedy;
    char fix[512] = FIX_SEE_LOG;

    if (*remedy)
        snprintf(fix, sizeof(fix), "%c%s. Recording then resumes by itself.",
                 toupper((unsigned char)*remedy), remedy + 1);
    checkup_fail(&doctor->checkup, "history", fix, "it is not reaching the disk: %s",
                 *remedy ? health->history_cause : health->history_fault);
}

static void doctor_check_history(struct doctor *doctor)
{
    struct checkup *checkup = &doctor->checkup;

    if (!doctor->daemon_answers) {
        checkup_skip(checkup, "history", "the daemon cannot be asked");
        return;
    }
    /* The run first: a fault shows only once the daemon has tried to write something. */
    const bool found = doctor->seen_pid && doctor_finds_run(doctor);
    SCOPED_REPLY(reply);
    const Wire__Health *health =
        query_snapshot(doctor->connection, &reply) == 0 ? reply->snapshot->health : NULL;

    if (!health)
        checkup_fail(checkup, "history", FIX_SEE_LOG, "the daemon no longer answers");
    else if (*health->history_fault)
        doctor_explain_history_fault(doctor, health);
    else if (!doctor->seen_pid)
        checkup_skip(checkup, "history", "no allocation arrived that it could record");
    else if (!found)
        checkup_fail(checkup, "history", FIX_SEE_LOG, "the test's run was not recorded");
    else
        checkup_pass(checkup, "history", "the test's run was recorded; the database takes %s",
                     format_size(health->history_bytes).text);
    if (reply)
        coverage_check(checkup, doctor->connection);
}

static int doctor_main(const struct invocation *invocation)
{
    const struct value *timeout = &invocation->options[OPTION_TIMEOUT];
    struct doctor doctor = {.checkup.json = invocation->json,
                            .connection = invocation->connection,
                            .timeout_ns = timeout->given ? timeout->number : DEFAULT_TIMEOUT_NS};

    if (invocation->socket && setenv("VKMEM_SOCKET", invocation->socket, 1) < 0)
        return command_fail("out of memory");

    if (invocation->options[OPTION_TRY_DRIVERS].given) {
        trial_run_all(&doctor.checkup, doctor.timeout_ns);
        return checkup_end(
            &doctor.checkup,
            "A verdict counts for programs started from now on, until the driver is updated.");
    }
    doctor_check_daemon(&doctor);
    const uint32_t gpu_count = doctor_check_gpu(&doctor, 0);
    for (uint32_t gpu = 1; gpu < gpu_count; gpu++)
        doctor_check_gpu(&doctor, gpu);
    doctor_check_history(&doctor);
    return checkup_end(&doctor.checkup, "Everything works.");
}

const struct command command_doctor = {
    .name = "doctor",
    .summary = "Check that daemon, layer and drivers work together",
    .usage = "[OPTION]...",
    .description = "Allocates 1 MiB on each GPU, as any program started from here would, and\n"
                   "follows it to the daemon and into history. Checks the scanner, and holds its\n"
                   "figures against each card's own. Names the fix for each fault.",
    .example = "vkmemctl doctor\nsudo vkmemctl doctor --try-drivers",
    .options = {[OPTION_TRY_DRIVERS] = {"try-drivers", 0, NULL,
                                        "instead, see if each driver's memory report is safe"},
                [OPTION_TIMEOUT] = {"timeout", 0, &value_seconds,
                                    "how long a driver may take (default: 20)"}},
    .json = true,
    .run = doctor_main,
};
