/* `doctor --try-drivers`: lets each driver earn the use of its memory report, and of its ids. */
#include "client/ctl/commands/doctor/checkup.h"
#include "client/ctl/commands/doctor/driver_test.h"
#include "client/ctl/commands/doctor/exchange.h"
#include "client/ctl/commands/doctor/probe.h"
#include "client/ctl/output/emitter.h"
#include "client/ctl/output/outfile.h"
#include "common/path.h"

#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHECK "trial"
#define FIX_SEE_DOCTOR "'vkmemctl doctor' looks for the cause."

struct trial {
    uint32_t gpu;
    uint64_t timeout_ns;
    struct gpu_facts facts;
    struct verdict verdict;
    char why[256]; /* the report was found so */
    char path[PATH_MAX];
};

/* Returns whether the trial goes on. */
static bool trial_compare(struct trial *trial, const struct step_result *without,
                          const struct step_result *with)
{
    const struct formatted step = step_result_name(without);
    const struct formatted expected = step_result_describe(without);
    const struct formatted got = step_result_describe(with);

    if (without->event == WORKER_HUNG || (without->step == 0 && without->step_count <= 1)) {
        snprintf(trial->why, sizeof(trial->why), "%s %s even without the report", step.text,
                 expected.text);
        return false;
    }
    /* What crashes in any case tells nothing. */
    if (without->event == WORKER_ENDED && with->event != WORKER_HUNG)
        return true;

    if (strcmp(expected.text, got.text) != 0)
        snprintf(trial->why, sizeof(trial->why), "%s %s with the report, but %s without it",
                 step.text, got.text, expected.text);
    else if (with->misreported)
        snprintf(trial->why, sizeof(trial->why), "the report does not tell rightly of %s",
                 step.text);
    else
        return true;
    trial->verdict.report = FINDING_FAILED;
    return false;
}

static int trial_try_report(struct trial *trial)
{
    struct driver_test bare = {.gpu = trial->gpu, .timeout_ns = trial->timeout_ns};
    struct driver_test reporting = bare;
    struct step_result without;
    struct step_result with;
    bool saw_refusal = false;
    int more;

    reporting.with_report = true;
    while ((more = driver_test_next(&bare, &without)) > 0 &&
           (more = driver_test_next(&reporting, &with)) > 0 &&
           trial_compare(trial, &without, &with))
        saw_refusal |= step_result_is_refusal(&with);
    driver_test_end(&bare);
    driver_test_end(&reporting);

    if (more == 0 && saw_refusal)
        trial->verdict.report = FINDING_HELD;
    if (more == 0)
        snprintf(trial->why, sizeof(trial->why), "%s",
                 saw_refusal ? "every call gives the same result with the report as without it"
                             : "no allocation could be made to fail");
    return more < 0 ? more : 0;
}

static int trial_try_ids(struct trial *trial)
{
    struct exchange exchange;
    const int error = exchange_run(&exchange, trial->gpu, trial->timeout_ns);

    trial->verdict.ids = exchange.ids;
    if (exchange.broke && trial->verdict.report == FINDING_HELD) {
        trial->verdict.report = FINDING_FAILED;
        snprintf(trial->why, sizeof(trial->why),
                 "sharing memory between two processes crashes or hangs with the report");
    }
    return error;
}

static int trial_record(struct trial *trial)
{
    struct outfile *file;
    char line[64];

    /* Root's verdict is for everyone, whatever root's umask. */
    const mode_t mask = umask(022);
    path_make_folders(trial->path, geteuid() == 0 ? 0755 : 0700);
    const int error = outfile_open(&file, trial->path);
    umask(mask);
    if (error)
        return error;

    verdict_format(line, sizeof(line), trial->verdict);
    fprintf(outfile_stream(file), "%sGPU: %s\nDriver: %s\nReport: %s\n", line, trial->facts.name,
            trial->facts.driver, trial->why);
    fchmod(fileno(outfile_stream(file)), 0644);
    return outfile_commit(file);
}

static void trial_tell(const struct trial *trial, struct checkup *checkup)
{
    static const char *const ids[] = {
        [FINDING_UNTRIED] = "Its ids could not be tested, since no memory could be shared.",
        [FINDING_HELD] = "Its ids hold across processes, and will match shared memory.",
        [FINDING_FAILED] = "Its ids do not hold across processes, so files match shared memory.",
    };
    const bool held = trial->verdict.report == FINDING_HELD;

    checkup_pass(
        checkup, CHECK, "%s (%s): the memory report %s, since %s. %s", trial->facts.name,
        trial->facts.driver, held ? "will be used" : "stays off", trial->why,
        held ? ids[trial->verdict.ids]
             : "vkmem watches the program's calls instead, and counts all that it allocates.");
    checkup_note(checkup, "verdict", "", "recorded for %s in %s",
                 geteuid() == 0 && !getenv("VKMEM_VERDICTS") ? "everyone" : "you", trial->path);
    if (held && verdict_read(trial->facts.verdict_key).report == FINDING_FAILED)
        checkup_note(checkup, "verdict", "sudo vkmemctl doctor --try-drivers",
                     "but the same build failed root's trial, and that verdict stands");
}

/* Returns whether a verdict was recorded. */
static bool trial_judge(struct trial *trial, struct checkup *checkup)
{
    const char *name = trial->facts.name;

    if (!trial->facts.offers_report) {
        checkup_skip(checkup, CHECK, "%s: its driver has no memory report to try", name);
        return false;
    }
    if (!verdict_path(trial->path, sizeof(trial->path), trial->facts.verdict_key)) {
        checkup_fail(checkup, CHECK, "Set HOME, or run it as root.",
                     "%s: there is no place to record a verdict", name);
        return false;
    }

    int error = trial_try_report(trial);
    if (!error && trial->verdict.report != FINDING_UNTRIED)
        error = trial_try_ids(trial);

    if (error)
        checkup_fail(checkup, CHECK, "Check your limits ('ulimit -a').",
                     "%s: cannot start a test program: %s", name, strerror(-error));
    else if (trial->verdict.report == FINDING_UNTRIED)
        checkup_skip(checkup, CHECK, "%s: no verdict, since %s", name, trial->why);
    else if ((error = trial_record(trial)))
        checkup_fail(checkup, CHECK, "Make that folder writable, or run it as root.",
                     "%s: cannot record the verdict in %s: %s", name, trial->path,
                     strerror(-error));
    else
        trial_tell(trial, checkup);
    return !error && trial->verdict.report != FINDING_UNTRIED;
}

/* Returns how many GPUs there are. */
static uint32_t trial_run(struct checkup *checkup, uint32_t gpu, uint64_t timeout_ns)
{
    struct probe probe;

    const int error = probe_start(&probe, gpu, false, timeout_ns);
    if (error) {
        checkup_fail(checkup, CHECK, "Check your limits ('ulimit -a').",
                     "cannot start a test program: %s", strerror(-error));
        return 0;
    }
    probe_finish(&probe);

    struct trial trial = {.gpu = gpu, .timeout_ns = timeout_ns, .facts = probe.progress.gpu};
    if (probe.outcome != PROBE_SUCCEEDED)
        checkup_fail(checkup, CHECK, FIX_SEE_DOCTOR, "%s%s%s fails, so nothing can be tried",
                     trial.facts.name, *trial.facts.name ? ": " : "", probe_step_name(&probe));
    const bool recorded = probe.outcome == PROBE_SUCCEEDED && trial_judge(&trial, checkup);

    if (checkup->json && *trial.facts.name) {
        struct emitter *out = &checkup->gpus;
        emitter_open(out, NULL, '{');
        emitter_text(out, "name", trial.facts.name);
        emitter_text(out, "driver", trial.facts.driver);
        emitter_boolean(out, "report", trial.verdict.report == FINDING_HELD,
                        trial.verdict.report != FINDING_UNTRIED);
        emitter_boolean(out, "ids", trial.verdict.ids == FINDING_HELD,
                        trial.verdict.ids != FINDING_UNTRIED);
        emitter_text(out, "reason", trial.why);
        emitter_text(out, "verdict_file", recorded ? trial.path : "");
        emitter_close(out, '}');
    }
    return probe.progress.gpu_count;
}

void trial_run_all(struct checkup *checkup, uint64_t timeout_ns)
{
    const uint32_t gpu_count = trial_run(checkup, 0, timeout_ns);

    for (uint32_t gpu = 1; gpu < gpu_count; gpu++)
        trial_run(checkup, gpu, timeout_ns);
}
