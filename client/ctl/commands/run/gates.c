#include "client/ctl/commands/run/gates.h"

#include "client/ctl/input/command.h"
#include "client/ctl/output/format.h"

bool gates_are_set(const struct gates *gates)
{
    return gates->max.given || gates->no_leaks || gates->baseline.document;
}

/* The most that a figure may be, given what it was in the baseline. */
static uint64_t gates_allow(const struct gates *gates, uint64_t before)
{
    uint64_t margin;
    uint64_t limit;

    if (__builtin_mul_overflow(before / VALUE_WHOLE, gates->tolerance, &margin) ||
        __builtin_add_overflow(before + before % VALUE_WHOLE * gates->tolerance / VALUE_WHOLE,
                               margin, &limit))
        return UINT64_MAX;
    return limit;
}

static bool gates_compare_bound(const struct gates *gates)
{
    return gates->baseline.document && gates->baseline.bound_peak >= 0;
}

static bool figure_grew(const struct gates *gates, const char *figure, uint64_t before,
                        uint64_t now)
{
    if (now <= gates_allow(gates, before))
        return false;
    command_fail("%s broke --baseline: it grew by %s, from %s to %s, and %g%% is allowed", figure,
                 format_size(now - before).text, format_size(before).text, format_size(now).text,
                 100.0 * (double)gates->tolerance / VALUE_WHOLE);
    return true;
}

static bool baseline_is_broken(const struct gates *gates, const Wire__WatchReport *report)
{
    const struct baseline *baseline = &gates->baseline;
    bool broken = figure_grew(gates, "the peak", baseline->peak, report->peak);

    if (gates_compare_bound(gates))
        broken |= figure_grew(gates, "the peak of bound bytes", (uint64_t)baseline->bound_peak,
                              report->bound_peak);
    if (broken && report->detailed && report->resources_followed)
        baseline_print_growth(baseline, report, stderr);
    return broken;
}

/* What went unseen can only add to the figures, so these hold whatever was missed. */
static bool gates_are_broken(const struct gates *gates, const Wire__WatchReport *report)
{
    bool broken = false;

    if (gates->max.given && report->peak > gates->max.number) {
        command_fail("the peak of %s broke --max %s, by %s", format_size(report->peak).text,
                     gates->max.text, format_size(report->peak - gates->max.number).text);
        broken = true;
    }
    if (gates->no_leaks && report->leaked) {
        command_fail("leaking %s broke --no-leaks", format_size(report->leaked).text);
        broken = true;
    }
    return (gates->baseline.document && baseline_is_broken(gates, report)) || broken;
}

static bool peak_is_in_doubt(const struct outcome *outcome, const char *gate, uint64_t limit)
{
    if (outcome->report->peak_at_most <= limit)
        return false;
    command_fail("cannot tell whether %s held: the peak was between %s and %s, as %s", gate,
                 format_size(outcome->report->peak).text,
                 format_size(outcome->report->peak_at_most).text, outcome_doubt(outcome));
    return true;
}

static bool gates_are_in_doubt(const struct gates *gates, const struct outcome *outcome)
{
    if (outcome->blind_spot_count) {
        command_fail("a gate cannot pass on incomplete figures, for the reason above");
        return true;
    }
    if (!outcome->report->detailed) {
        command_fail("a gate cannot pass with this daemon, which is too old to tell whether it saw "
                     "everything. Upgrade it, and any outer 'vkmemctl run'");
        return true;
    }
    if (gates_compare_bound(gates) && outcome_resource_doubt(outcome)) {
        command_fail("cannot tell whether --baseline held for bound bytes: %s",
                     outcome_resource_doubt(outcome));
        return true;
    }
    return (gates->max.given && peak_is_in_doubt(outcome, "--max", gates->max.number)) ||
           (gates->baseline.document &&
            peak_is_in_doubt(outcome, "--baseline", gates_allow(gates, gates->baseline.peak)));
}

int gates_judge(const struct gates *gates, const struct outcome *outcome)
{
    if (gates_are_broken(gates, outcome->report))
        return EXIT_GATE_BROKEN;
    return gates_are_set(gates) && gates_are_in_doubt(gates, outcome) ? EXIT_RUN_FAILED : 0;
}
