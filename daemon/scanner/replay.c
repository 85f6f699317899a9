#include "daemon/scanner/replay.h"

#include "common/proc.h"
#include "daemon/scanner/sources/saved_census.h"

#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    STAND_INS_MAX = 1000
};

static const char *const entry_kinds[] = {"scanner", "file", "link",    "path",   "exists",
                                          "list",    "nvml", "process", "client", "unheld"};

static struct stand_in {
    uint32_t captured, pid;
    uint64_t start_ticks;
} stand_ins[STAND_INS_MAX];
static size_t stand_in_count;

static bool entry_is_known(const struct capture_entry *entry)
{
    for (size_t i = 0; i < ARRAY_SIZE(entry_kinds); i++)
        if (strcmp(entry->kind, entry_kinds[i]) == 0)
            return true;
    return false;
}

/* Reads it once, as each sample will. Returns NULL, or the first entry that makes no sense. */
static const struct capture_entry *replay_check(struct sampler *sampler)
{
    struct census *census = &sampler->census;

    census_begin(census, clock_ns(CLOCK_MONOTONIC));
    gpus_refresh(&census->gpus, census->began);
    for (const struct capture_entry *entry = NULL; (entry = capture_next(entry));)
        if (!entry_is_known(entry) || (strcmp(entry->kind, "nvml") == 0 &&
                                       !nvml_readings_take(&sampler->nvml.readings, entry->text,
                                                           &census->gpus, census->began)))
            return entry;
    return saved_census_read(census);
}

static pid_t stand_in_start(void)
{
    const pid_t scanner = getpid(), child = fork();

    if (child == 0) {
        closefrom(0);
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == scanner)
            pause();
        _exit(0);
    }
    return child;
}

/* One that is marked as live is running here, under that pid, and so stands for itself. */
static const char *replay_start_stand_ins(void)
{
    for (const struct capture_entry *entry = NULL; (entry = capture_next(entry));) {
        const uint32_t captured = saved_census_pid(entry);
        if (!captured)
            continue;
        if (stand_in_count == STAND_INS_MAX)
            return "it has more processes than the limit of 1,000";

        const pid_t pid = strstr(entry->text, "live\n") ? (pid_t)captured : stand_in_start();
        if (pid < 0)
            return "no process can be started to stand in for each of its own";
        stand_ins[stand_in_count++] =
            (struct stand_in){captured, (uint32_t)pid, proc_read_stat((uint32_t)pid).start_ticks};
    }
    return NULL;
}

bool replay_start(struct sampler *sampler, const char *path, char fault[CAPTURE_FAULT_SIZE])
{
    if (!capture_load(path, fault))
        return false;

    const struct capture_entry *bad = replay_check(sampler);
    if (bad) {
        snprintf(fault, CAPTURE_FAULT_SIZE, "line %zu: the entry '%.40s %.80s' %s", bad->line,
                 bad->kind, bad->subject,
                 !entry_is_known(bad) ? "is of no known kind"
                 : strcmp(bad->kind, "client") == 0
                     ? "has a line that makes no sense, or its process or node is not listed"
                     : "has a line that makes no sense");
        return false;
    }

    const char *cause = replay_start_stand_ins();
    snprintf(fault, CAPTURE_FAULT_SIZE, "%s", cause ?: "");
    return !cause;
}

void replay_translate(Wire__Scan *scan)
{
    for (size_t i = 0; i < scan->n_processes; i++) {
        Wire__ScannedProcess *process = scan->processes[i];
        for (size_t j = 0; j < stand_in_count; j++) {
            if (stand_ins[j].captured == process->pid) {
                process->pid = stand_ins[j].pid;
                process->uid = geteuid();
                process->start_ticks = stand_ins[j].start_ticks;
                break;
            }
        }
    }
}

uint32_t replay_captured_pid(uint32_t pid)
{
    for (size_t i = 0; i < stand_in_count; i++)
        if (stand_ins[i].pid == pid)
            return stand_ins[i].captured;
    return pid;
}
