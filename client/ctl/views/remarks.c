#include "client/ctl/views/remarks.h"

#include "client/ctl/output/display.h"
#include "client/ctl/views/gpu_memory.h"
#include "common/format.h"
#include "common/text.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <unistd.h>

/* Figures that are younger than this are as fresh as any. */
#define OLD_AFTER (3 * NS_PER_S)

__attribute__((format(printf, 3, 4))) static void add(struct remarks *remarks, bool warning,
                                                      const char *format, ...)
{
    struct remark *remark = &remarks->items[remarks->count++];

    remark->warning = warning;
    TEXT_FORMAT(remark->text, format);
}

static void add_gaps(struct remarks *remarks, const Wire__Snapshot *snapshot, bool marked)
{
    if (snapshot->health && *snapshot->health->history_fault)
        add(remarks, true, "History is not being saved; see 'vkmemctl doctor': %s",
            snapshot->health->history_fault);
    if (marked)
        add(remarks, true,
            MARK_AT_LEAST
            " Incomplete: at least so much. 'journalctl -u vkmemd' names any limit reached.");
    else if (snapshot->incomplete)
        add(remarks, true,
            "The totals are incomplete. 'journalctl -u vkmemd' names any limit reached.");
    if (snapshot->at_failure)
        add(remarks, false,
            "An allocation failed in this second. These are the figures at that moment.");
    if (snapshot->restricted)
        add(remarks, false,
            "Other users' rows are hidden. To see them, be root or join the vkmem group.");
}

static void add_spill(struct remarks *remarks, const Wire__Snapshot *snapshot)
{
    uint64_t spilled = 0;

    for (size_t i = 0; i < snapshot->n_gpus; i++)
        spilled += gpu_memory_spilled(snapshot->gpus[i]);
    if (spilled)
        add(remarks, true, "SPILL: %s that was meant for VRAM lies in slower host memory.",
            format_size(spilled).text);
}

static void add_ages(struct remarks *remarks, const Wire__Snapshot *snapshot)
{
    const char *oldest_name = NULL;
    int64_t oldest = snapshot->time - OLD_AFTER;
    uint64_t late = 0, unknown = 0;

    if (snapshot->scanner && snapshot->scanner->time < oldest)
        add(remarks, true, "The last sample is %s old: the scanner is late.",
            format_duration((uint64_t)(snapshot->time - snapshot->scanner->time)).text);
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        unknown += process_size_is_unknown(process);
        late += process->sampled && process->sampled < snapshot->time - OLD_AFTER;
        if (process->sampled && process->sampled < oldest) {
            oldest = process->sampled;
            oldest_name = process->name;
        }
    }
    if (oldest_name)
        add(remarks, false, "The figures of %s%s are %s old: a GPU sleeps, or its driver is slow.",
            display_fit(oldest_name, 20).text,
            late > 1 ? format_text(" and %s more", format_count(late - 1).text).text : "",
            format_duration((uint64_t)(snapshot->time - oldest)).text);
    if (unknown)
        add(remarks, false, "A size of - means that the driver has not told how much is held.");
}

static const Wire__Process *fastest_grower(const Wire__Snapshot *snapshot)
{
    const Wire__Process *found = NULL;

    for (size_t i = 0; i < snapshot->n_processes; i++)
        if (bytes_or_zero(snapshot->processes[i]->growth) > (found ? found->growth->value : 0))
            found = snapshot->processes[i];
    return found;
}

/* `resources` refuses a process without a Vulkan device, and both refuse another user's. */
static void add_growth(struct remarks *remarks, const Wire__Snapshot *snapshot)
{
    const Wire__Process *process = fastest_grower(snapshot);
    if (!process)
        return;

    const bool is_mostly_vulkan =
        process->n_devices && bytes_or_zero(process->usage->other) < process->usage->rss / 2;
    add(remarks, false, MARK_GROWING " %s grew steadily by %s in %s: %svkmemctl %s %" PRIu32,
        display_fit(process->name, 14).text, format_size(process->growth->value).text,
        format_duration(process->growth_seconds * NS_PER_S).text,
        geteuid() == 0 || geteuid() == process->uid ? "see " : "sudo ",
        is_mostly_vulkan ? "resources" : "objects", process->pid);
}

static void add_legend(struct remarks *remarks, const struct listing *listing, uint32_t shown)
{
    bool sampled = false, estimated = false;
    uint32_t bounds = 0;

    for (size_t i = 0; i < listing->count; i++) {
        const struct row *row = &listing->rows[i];
        sampled |= row->sampled;
        estimated |= row->estimated && !row->incomplete;
        bounds |= row->bounds & shown;
    }
    for (size_t i = 0; i < listing->snapshot.n_gpus; i++)
        sampled |= listing->snapshot.gpus[i]->kernel_used != NULL;

    if (sampled)
        add(remarks, false,
            "%s from the kernel, in whole or in part, so a short spike can be missed.",
            listing->on_screen ? "Sampled" : MARK_SAMPLED " Sampled");
    if (estimated)
        add(remarks, false,
            MARK_ESTIMATED " In part an estimate. 'vkmemctl objects PID' shows which part.");
    if (bounds & COLUMN_BIT(COLUMN_OF(FIGURE_UNUSED)))
        add(remarks, false,
            MARK_AT_MOST " At most: the program hands out parts of one large buffer by itself.");
    if (bounds & COLUMN_BIT(COLUMN_OF(FIGURE_INTERNAL)))
        add(remarks, false,
            MARK_AT_LEAST " In INTERN, at least: the driver tells of only some of its own memory.");
    if (bounds & COLUMN_BIT(COLUMN_SPILLED))
        add(remarks, false,
            MARK_AT_LEAST " In SPILL, at least: the driver tells only where memory lies.");
    if (listing->counted_twice)
        add(remarks, false, "A plain sum of processes would count %s twice; PSS counts it once.",
            format_size(listing->counted_twice).text);
}

static void add_coverage(struct remarks *remarks, const Wire__ScannerStatus *scanner)
{
    if (!scanner) {
        add(remarks, false,
            "Only Vulkan is counted. Start vkmem-scanner to add OpenGL, video and CUDA.");
        return;
    }
    if (!scanner->all_users)
        add(remarks, false, "The scanner covers only user %s. Start it as a service to cover all.",
            format_user(scanner->uid).text);
    if (*scanner->nvml_fault)
        add(remarks, false, "NVIDIA's figures are missing; see 'vkmemctl doctor': %s",
            scanner->nvml_fault);
}

struct remarks remarks_about(const struct listing *listing, uint32_t legend)
{
    const bool grouped = listing->by != WIRE__GROUPING__GROUPING_NONE && listing->count;
    struct remarks remarks = {.count = 0};
    bool incomplete = false;

    for (size_t i = 0; i < listing->count; i++)
        incomplete |= listing->rows[i].incomplete;
    add_gaps(&remarks, &listing->snapshot, incomplete);
    add_spill(&remarks, &listing->snapshot);
    add_ages(&remarks, &listing->snapshot);
    add_growth(&remarks, &listing->snapshot);
    if (legend)
        add_legend(&remarks, listing, legend);
    if (grouped && listing->hidden)
        add(&remarks, false, "A group's figures cover all its processes, on every GPU.");
    if (grouped && listing->summed && listing->live)
        add(&remarks, false,
            "Upgrade and restart vkmemd to see more of these groups than their PSS.");
    if (listing->live)
        add_coverage(&remarks, listing->snapshot.scanner);
    else if (listing->snapshot.scanned == WIRE__SCANNED__SCANNED_NO)
        add(&remarks, true, "Only Vulkan was counted at that time: the scanner was not running.");
    return remarks;
}

const char *remarks_on_emptiness(const struct listing *listing)
{
    if (listing->hidden)
        return "No process matches the filter.";
    if (!listing->live)
        return listing->snapshot.restricted ? "No process of yours is on record at that time."
                                            : "No process is on record at that time.";
    if (listing->snapshot.scanner)
        return "No process has a Vulkan device or holds GPU memory. If one is missing, run "
               "'vkmemctl doctor'.";
    return "No process has a Vulkan device. Programs show here if they use Vulkan (or OpenGL "
           "through Zink), were started after vkmem's layer was installed, and do not set "
           "VKMEM_DISABLE=1. If one is missing, run 'vkmemctl doctor'.";
}
