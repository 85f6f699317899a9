#include "client/ctl/views/remarks.h"

#include "client/ctl/output/format.h"

#include <stdarg.h>

__attribute__((format(printf, 3, 4))) static void add(struct remarks *remarks, bool warning,
                                                      const char *format, ...)
{
    struct remark *remark = &remarks->items[remarks->count++];
    va_list arguments;

    remark->warning = warning;
    va_start(arguments, format);
    vsnprintf(remark->text, sizeof(remark->text), format, arguments);
    va_end(arguments);
}

struct remarks remarks_about(const struct listing *listing)
{
    const Wire__Snapshot *snapshot = &listing->snapshot;
    struct remarks remarks = {.count = 0};
    bool growing = false, incomplete = false, estimated = false;

    for (size_t i = 0; i < listing->count; i++) {
        growing |= listing->rows[i].growing;
        incomplete |= listing->rows[i].incomplete;
        estimated |= listing->rows[i].estimated && !listing->rows[i].incomplete;
    }

    if (snapshot->health && *snapshot->health->history_fault)
        add(&remarks, true, "History is not being saved: %s", snapshot->health->history_fault);
    if (incomplete)
        add(&remarks, true,
            MARK_INCOMPLETE " Incomplete: past one of the daemon's limits, or short of memory.");
    else if (snapshot->incomplete)
        add(&remarks, true,
            "The totals are incomplete: a user is past one of the daemon's limits.");
    if (listing->counted_twice)
        add(&remarks, false, "A plain sum of processes would count %s twice; PSS counts it once.",
            format_size(listing->counted_twice).text);
    else if (snapshot->n_processes > 1 && !listing->hidden)
        add(&remarks, false, "A plain sum of processes would count nothing twice.");
    if (growing)
        add(&remarks, false, MARK_GROWING " Growing steadily.");
    if (estimated)
        add(&remarks, false, MARK_ESTIMATED " In part an estimate, as of swapchain images.");
    if (snapshot->restricted)
        add(&remarks, false, "Other users' past processes are for root and the vkmem group.");
    if (listing->by != WIRE__GROUPING__GROUPING_NONE && listing->count && listing->hidden)
        add(&remarks, false, "A group's figures cover all its processes, on every GPU.");
    return remarks;
}

const char *remarks_on_emptiness(const struct listing *listing)
{
    if (listing->hidden)
        return "No process matches the filter.";
    if (!listing->live)
        return "No process is on record with a Vulkan device at that time.";
    return "No process has a Vulkan device. Programs show here if they use Vulkan (or OpenGL "
           "through Zink), were started after vkmem's layer was installed, and do not set "
           "VKMEM_DISABLE=1. If one is missing, run 'vkmemctl doctor'.";
}
