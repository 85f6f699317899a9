#include "client/ctl/commands/run/gates.h"

#include "client/ctl/input/command.h"
#include "common/format.h"
#include "common/util.h"

enum {
    PROGRAMS_NAMED = 10
};

bool gates_are_set(const struct gates *gates)
{
    return gates->max.given || gates->max_vram.given || gates->no_leaks || gates->baseline;
}

bool gates_read_baseline(struct gates *gates, const char *path)
{
    gates->baseline = document_read(path, "baseline");
    if (!gates->baseline)
        return false;

    json_t *programs = document_programs(gates->baseline);
    const bool has_programs = programs;
    const char *fault = NULL;

    json_decref(programs);
    if (gates->each && !has_programs)
        fault = "it lists no programs, which --each needs. Make it again with this version";
    else if (!gates->each && document_figure(gates->baseline, "peak") < 0)
        fault = "it has no \"peak\", and so serves only with --each";
    else if (gates->sampled && document_figure(gates->baseline, "peak") >= 0 &&
             document_figure(gates->baseline, "sampled_peak") < 0)
        fault = "it has no \"sampled_peak\". Make it again with --sampled";
    if (fault)
        command_fail("cannot use the baseline %s: %s", path, fault);
    return !fault;
}

/* The most that a figure may be, given what it was in the baseline; which is -1 if it was unknown.
 */
static uint64_t gates_allow(const struct gates *gates, int64_t figure)
{
    const uint64_t before = (uint64_t)figure;
    uint64_t margin;
    uint64_t limit;

    if (figure < 0 || __builtin_mul_overflow(before / QUANTITY_WHOLE, gates->tolerance, &margin) ||
        __builtin_add_overflow(before + before % QUANTITY_WHOLE * gates->tolerance / QUANTITY_WHOLE,
                               margin, &limit))
        return UINT64_MAX;
    return limit;
}

/* `owner` is a program's label, or "". */
static bool figure_grew(const struct gates *gates, const char *figure, const char *owner,
                        int64_t before, int64_t now)
{
    if (now < 0 || (uint64_t)now <= gates_allow(gates, before))
        return false;
    command_fail("%s%s%s broke --baseline: it grew by %s, from %s to %s, and %g%% is allowed",
                 figure, *owner ? " of " : "", owner, format_size((uint64_t)(now - before)).text,
                 format_size((uint64_t)before).text, format_size((uint64_t)now).text,
                 100.0 * (double)gates->tolerance / QUANTITY_WHOLE);
    return true;
}

static bool total_grew(const struct gates *gates, const struct comparison *comparison,
                       const char *figure, const char *key)
{
    return figure_grew(gates, figure, "", document_figure(gates->baseline, key),
                       document_figure(comparison->documents[NEW], key));
}

static bool programs_grew(const struct gates *gates, const struct comparison *comparison)
{
    bool grew = false;

    for (size_t i = 0; i < comparison->program_change_count; i++) {
        const struct program_change *change = &comparison->program_changes[i];
        grew |=
            figure_grew(gates, "the peak", change->label, change->peak[OLD], change->peak[NEW]) ||
            figure_grew(gates, "the peak of bound bytes", change->label, change->bound_peak[OLD],
                        change->bound_peak[NEW]);
    }
    return grew;
}

static bool baseline_is_broken(const struct gates *gates, const struct comparison *comparison)
{
    const bool by_program = gates->each && programs_grew(gates, comparison);
    bool by_total = total_grew(gates, comparison, "the peak", "peak");

    by_total |= total_grew(gates, comparison, "the peak of bound bytes", "bound_peak");
    by_total |= gates->sampled && total_grew(gates, comparison, "the sampled peak", "sampled_peak");
    if (gates->each && by_total && !by_program)
        command_note("no program of the baseline grew, so a new one came or more ran at once. To "
                     "hold only each program, cut the baseline down with: jq '{programs}'");
    return by_program || by_total;
}

static bool limit_is_broken(const struct value *limit, const char *option, const char *figure,
                            uint64_t bytes)
{
    if (!limit->given || bytes <= limit->number)
        return false;
    command_fail("the %s of %s broke %s %s, by %s", figure, format_size(bytes).text, option,
                 limit->text, format_size(bytes - limit->number).text);
    return true;
}

/* What went unseen can only add to the figures, so these hold whatever was missed. */
static bool gates_are_broken(const struct gates *gates, const Wire__WatchReport *report,
                             const struct comparison *comparison)
{
    const Wire__Sampled *sampled = gates->sampled ? report->sampled : NULL;
    bool broken = limit_is_broken(&gates->max, "--max", "peak", report->peak) ||
                  (sampled && limit_is_broken(&gates->max, "--max", "sampled peak", sampled->peak));

    broken |= limit_is_broken(&gates->max_vram, "--max-vram", "device's peak",
                              report->device_local_peak) ||
              (sampled && limit_is_broken(&gates->max_vram, "--max-vram", "device's sampled peak",
                                          sampled->device_local_peak));
    if (gates->no_leaks && report->leaked) {
        command_fail("leaking %s broke --no-leaks", format_size(report->leaked).text);
        broken = true;
    }
    return (gates->baseline && baseline_is_broken(gates, comparison)) || broken;
}

/* `peak` is the report's, or a part of it, and may be too low by as much as that. */
static bool peak_is_in_doubt(const struct outcome *outcome, const char *gate, uint64_t peak,
                             uint64_t limit)
{
    const uint64_t at_most =
        peak + excess_u64(outcome->report->peak_at_most, outcome->report->peak);

    if (at_most <= limit)
        return false;
    command_fail("cannot tell whether %s held: the peak was between %s and %s, as %s", gate,
                 format_size(peak).text, format_size(at_most).text, outcome_doubt(outcome));
    return true;
}

static bool programs_are_missing(const struct comparison *comparison)
{
    size_t count = 0;

    for (size_t i = 0; i < comparison->program_change_count; i++) {
        const struct program_change *change = &comparison->program_changes[i];
        if (change->peak[NEW] < 0 && count++ < PROGRAMS_NAMED)
            command_fail("cannot tell whether --each held: %s is in the baseline, and was not seen "
                         "to use Vulkan",
                         change->label);
    }
    if (count > PROGRAMS_NAMED)
        command_fail("nor were %zu more programs", count - PROGRAMS_NAMED);
    return count;
}

static bool gates_compare_bound(const struct gates *gates)
{
    const json_t *program = json_array_get(document_list(gates->baseline, "programs"), 0);

    return document_figure(gates->baseline, "bound_peak") >= 0 ||
           (gates->each && document_figure(program, "bound_peak") >= 0);
}

static bool gates_are_in_doubt(const struct gates *gates, const struct outcome *outcome,
                               const struct comparison *comparison)
{
    const Wire__WatchReport *report = outcome->report;

    if (outcome->blind_spot_count) {
        command_fail("a gate cannot pass on incomplete figures, for the reason above");
        return true;
    }
    if (!report->detailed) {
        command_fail("a gate cannot pass with this daemon, which is too old to tell whether it saw "
                     "everything. Upgrade it, and any outer 'vkmemctl run'");
        return true;
    }
    if (gates->sampled && (!report->sampled || report->sampled->interrupted)) {
        command_fail(
            "a gate cannot pass with --sampled, as the scanner was not there all the time");
        return true;
    }
    if (gates_compare_bound(gates) && outcome_resource_doubt(outcome)) {
        command_fail("cannot tell whether --baseline held for bound bytes: %s",
                     outcome_resource_doubt(outcome));
        return true;
    }
    return (gates->each && programs_are_missing(comparison)) ||
           (gates->max.given &&
            peak_is_in_doubt(outcome, "--max", report->peak, gates->max.number)) ||
           (gates->max_vram.given &&
            peak_is_in_doubt(outcome, "--max-vram", report->device_local_peak,
                             gates->max_vram.number)) ||
           peak_is_in_doubt(outcome, "--baseline", report->peak,
                            gates_allow(gates, document_figure(gates->baseline, "peak")));
}

int gates_judge(const struct gates *gates, const struct outcome *outcome,
                const struct comparison *comparison)
{
    if (gates_are_broken(gates, outcome->report, comparison))
        return EXIT_GATE_BROKEN;
    return gates_are_set(gates) && gates_are_in_doubt(gates, outcome, comparison) ? EXIT_RUN_FAILED
                                                                                  : 0;
}
