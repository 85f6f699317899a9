#include "client/ctl/report/publish.h"

#include "client/ctl/output/page.h"
#include "client/ctl/report/json.h"
#include "client/ctl/report/stacks.h"
#include "client/ctl/report/text.h"
#include "common/format.h"
#include "common/util.h"

#include <errno.h>
#include <string.h>

static bool output_check(const struct output *output, int error)
{
    if (error)
        command_fail("cannot write the %s to %s: %s", output->what, output->path, strerror(-error));
    return !error;
}

static bool output_open(struct output *output)
{
    return !output->path || output_check(output, outfile_open(&output->file, output->path));
}

/* `error` is that of writing its contents. */
static bool output_commit(struct output *output, int error)
{
    if (!error) {
        error = outfile_commit(output->file);
        output->file = NULL;
    }
    return output_check(output, error);
}

static bool output_is_stdout(const struct output *output)
{
    return output->path && strcmp(output->path, "-") == 0;
}

static bool publication_check_paths(const struct publication *publication,
                                    const struct invocation *invocation, const char *baseline)
{
    const struct output *outputs[] = {&publication->report, &publication->stacks,
                                      &publication->page};

    for (size_t i = 1; i < ARRAY_SIZE(outputs); i++) {
        bool is_taken = publication->json && output_is_stdout(outputs[i]);
        for (size_t j = 0; outputs[i]->path && j < i; j++)
            is_taken |= strcmp(outputs[i]->path, outputs[j]->path ?: "") == 0 ||
                        outfile_replaces(outputs[j]->file, outputs[i]->path);
        is_taken |= baseline && outfile_replaces(outputs[i]->file, baseline);
        if (is_taken)
            return !command_usage_error(invocation->command, "the %s a file of %s own",
                                        i == 1 ? "stacks need" : "page needs",
                                        i == 1 ? "their" : "its");
    }
    return true;
}

bool publication_open(struct publication *publication, const struct invocation *invocation,
                      const char *report, const char *stacks, const char *page,
                      const char *baseline)
{
    *publication = (struct publication){
        .json = invocation->json,
        .report = {"report", report, NULL},
        .stacks = {"stacks", stacks, NULL},
        .page = {"page", page, NULL},
    };
    return output_open(&publication->report) && output_open(&publication->stacks) &&
           output_open(&publication->page) &&
           publication_check_paths(publication, invocation, baseline);
}

void publication_close(struct publication *publication)
{
    outfile_discard(publication->report.file);
    outfile_discard(publication->stacks.file);
    outfile_discard(publication->page.file);
    call_sites_clear(&publication->sites);
}

static int group_compare(const void *a, const void *b)
{
    const Wire__ResourceGroup *one = *(Wire__ResourceGroup *const *)a;
    const Wire__ResourceGroup *other = *(Wire__ResourceGroup *const *)b;

    return compare_u64(other->size, one->size) ?: strcmp(one->name, other->name) ?: compare_u64(one->kind, other->kind);
}

/* Those without a name whose stacks turned out to read the same. */
static void groups_merge(Wire__ResourceGroup **groups, size_t *count,
                         const struct call_sites *sites)
{
    size_t kept = 0;

    for (size_t i = 0; i < *count; i++) {
        Wire__ResourceGroup *group = groups[i];
        const struct call_site *site = *group->name ? NULL : call_sites_find(sites, group->site);
        size_t same = site ? 0 : kept;

        while (same < kept && (*groups[same]->name || groups[same]->kind != group->kind ||
                               call_sites_find(sites, groups[same]->site) != site))
            same++;
        if (same < kept) {
            groups[same]->count += group->count;
            groups[same]->size += group->size;
            protobuf_c_message_free_unpacked(&group->base, NULL);
        } else {
            groups[kept++] = group;
        }
    }
    if (kept < *count)
        qsort(groups, kept, sizeof(void *), group_compare);
    *count = kept;
}

static void holdings_merge(Wire__Holdings *holdings, const struct call_sites *sites)
{
    if (holdings) {
        groups_merge(holdings->resources, &holdings->n_resources, sites);
        groups_merge(holdings->blocks, &holdings->n_blocks, sites);
    }
}

bool publication_resolve(struct publication *publication, struct outcome *outcome,
                         Wire__WatchReport *report, struct timespec since)
{
    if (!publication->stacks.file || !report->detailed)
        return true;
    if (!output_check(&publication->stacks, call_sites_init(&publication->sites, report, since)))
        return false;
    outcome->sites = &publication->sites;
    holdings_merge(report->peak_holdings, outcome->sites);
    holdings_merge(report->attached ? report->attached->made : NULL, outcome->sites);
    return true;
}

static int print_stacks(const struct outcome *outcome, FILE *out)
{
    const struct call_sites *sites = outcome->sites;
    const Wire__WatchReport *report = outcome->report;
    const char *title = "Where allocations failed\n";

    for (size_t i = 0; i < report->n_failed; i++) {
        const struct call_site *site = call_sites_find(sites, report->failed[i]->site);
        if (site) {
            fputs(title, out);
            stacks_print_site(sites, site, report->failed[i]->size, out);
            title = "";
        }
    }
    if (report->attached)
        return stacks_print_largest(sites, SITE_MADE, "Where what is new and alive was made", out);
    return stacks_print_largest(sites, SITE_AT_PEAK, "Where the peak was made", out)
               ?: stacks_print_largest(sites, SITE_LEAKED, "Where the leaks were allocated", out)
                  ?: stacks_print_largest(sites, SITE_UNDESTROYED, "Where what was never destroyed was made", out);
}

static bool publication_write_stacks(struct publication *publication, const struct outcome *outcome,
                                     FILE *text)
{
    const bool attached = outcome->report->attached;
    const enum site_figure figure = attached ? SITE_MADE : SITE_AT_PEAK;

    if (!outcome->report->detailed)
        command_fail("there are no stacks, as the daemon is too old to keep them");
    if (!outcome->sites)
        return false;

    const uint64_t unknown = stacks_unknown_bytes(outcome->sites, figure);
    const int error = (publication->json ? 0 : print_stacks(outcome, text))
                          ?: stacks_write_collapsed(outcome->sites, figure,
                                                    outfile_stream(publication->stacks.file));
    if (unknown && !attached)
        command_note("%s of the peak are under [no stack]: a driver allocated them on its own, or "
                     "there were more different stacks than are kept",
                     format_size(unknown).text);
    return output_commit(&publication->stacks, error);
}

bool publication_print(struct publication *publication, const struct outcome *outcome, FILE *text)
{
    bool written = true;

    /* A file on stdout has it to itself. */
    if (output_is_stdout(&publication->report) || output_is_stdout(&publication->stacks) ||
        output_is_stdout(&publication->page))
        text = stderr;
    if (!publication->json) {
        report_print(outcome, text);
    } else if (!output_is_stdout(&publication->report)) {
        struct emitter document = report_to_json(outcome);
        written = command_print_json(&document) == EXIT_SUCCESS;
    }
    if (publication->stacks.file)
        written &= publication_write_stacks(publication, outcome, text);
    written &= command_flush();
    for (size_t i = 0; i < outcome->blind_spot_count; i++)
        command_note("%s", outcome->blind_spots[i]);
    if (outcome->report->sampled && outcome->report->sampled->interrupted)
        command_note("the scanner was away for a part of the time");
    return written;
}

bool publication_save(struct publication *publication, const struct outcome *outcome)
{
    if (!publication->report.file)
        return true;
    struct emitter document = report_to_json(outcome);
    return output_commit(&publication->report,
                         emitter_print(&document, outfile_stream(publication->report.file)));
}

bool publication_save_page(struct publication *publication, const struct outcome *outcome,
                           struct judgement *judgement)
{
    if (!publication->page.file)
        return true;

    struct emitter out = page_begin("measurement"), report = report_to_json(outcome);
    emitter_json(&out, "report", emitter_to_tree(&report));
    emitter_text(&out, "verdict", judgement->verdict ?: "");
    emitter_list(&out, "reasons", &judgement->reasons);
    if (judgement->comparison.length) {
        emitter_open(&out, "comparison", '{');
        emitter_splice(&out, &judgement->comparison);
        emitter_close(&out, '}');
    }
    return output_commit(&publication->page,
                         page_write(&out, outfile_stream(publication->page.file)));
}
