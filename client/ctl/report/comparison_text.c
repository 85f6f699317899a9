/* A comparison of two reports, for people. A report's texts may have been edited, so all are
 * cleaned. */
#include "client/ctl/report/comparison.h"
#include "client/ctl/report/lines.h"
#include "client/ctl/views/resource_names.h"
#include "common/format.h"
#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    ROWS_SHOWN = 10,
    ROWS_WITHOUT_KINDS = 3,
    FRAMES_SHOWN = 3,
    CHANGE_WIDTH = 13,
    /* Blocks are listed if resources leave more than this part of the peak's change unexplained. */
    UNEXPLAINED_DIVISOR = 10,
};

static struct frame_text cleaned(const char *text)
{
    struct frame_text out;

    text_clean(out.text, sizeof(out.text), text);
    return out;
}

static struct formatted figure_text(int64_t figure, bool is_size)
{
    if (figure < 0)
        return format_text(FORMAT_UNKNOWN);
    return is_size ? format_size((uint64_t)figure) : format_text("%" PRId64, figure);
}

static void print_figure(FILE *out, const struct compared_figure *figure, int64_t old, int64_t new)
{
    line_begin(out, figure->title, figure_text(old, figure->is_size).text);
    fprintf(out, "  %10s", figure_text(new, figure->is_size).text);
    if (old >= 0 && new >= 0 && old != new)
        fprintf(out, "  %10s",
                figure->is_size ? format_change(new - old).text
                                : format_text("%+" PRId64, new - old).text);
    if (old > 0 && new >= 0 && old != new)
        fprintf(out, "  %+.1f%%", 100.0 * (double)(new - old) / (double)old);
    fputc('\n', out);
}

/* Not those that are zero or unknown in both, nor the sizes that only repeat the peak. */
static void print_figures(FILE *out, const json_t *const documents[SIDES])
{
    const int64_t old_peak = document_figure(documents[OLD], "peak");
    const int64_t new_peak = document_figure(documents[NEW], "peak");

    line_begin(out, "", "old");
    fprintf(out, "  %10s  %10s\n", "new", "change");
    for (const struct compared_figure *figure = compared_figures; figure->key; figure++) {
        const int64_t old = document_figure(documents[OLD], figure->key);
        const int64_t new = document_figure(documents[NEW], figure->key);
        const bool repeats =
            figure->is_size && (old == old_peak || old < 0) && (new == new_peak || new < 0);

        if (figure == compared_figures || (max_i64(old, new) > 0 && !repeats))
            print_figure(out, figure, old, new);
    }
}

static void print_change(FILE *out, const struct change *change)
{
    const int64_t *count = change->count;
    const size_t first = (size_t)max_i64(document_figure(change->site, "parts_at"), 0);
    const size_t end =
        min_u64(first + (*change->name ? 1 : FRAMES_SHOWN), document_site_depth(change->site));

    fprintf(out, "%*s  ", CHANGE_WIDTH, format_change(change_size(change)).text);
    line_put_name(out, cleaned(change->name).text,
                  *change->kind ? resource_kind_title_of_key(change->kind) : NULL);
    if (*change->image)
        fprintf(out, ", %s", cleaned(change->image).text);
    else if (change->each > 0)
        fprintf(out, ", %s each", format_size((uint64_t)change->each).text);
    if (count[OLD] == count[NEW])
        fprintf(out, ": still %" PRId64 ", but %s\n", count[NEW],
                change_size(change) > 0 ? "larger" : "smaller");
    else
        fprintf(out, ": from %" PRId64 " to %" PRId64 "\n", count[OLD], count[NEW]);
    for (size_t i = first; i < end; i++)
        fprintf(out, "%*s    %s %s\n", CHANGE_WIDTH, "", i == first ? "at" : "in",
                cleaned(frame_text(document_frame(change->document, change->site, i)).text).text);
}

/* Those that grew, or else the others. */
static void print_changes(FILE *out, const char *title, const struct changes *changes, bool grew)
{
    size_t count = 0;
    uint64_t rest = 0;

    for (const struct change *change = changes->all; change < changes->all + changes->count;
         change++) {
        if ((change_size(change) >= 0) != grew)
            continue;
        if (count++ == 0)
            fprintf(out, "%s\n", title);
        if (count <= ROWS_SHOWN)
            print_change(out, change);
        else
            rest = count_add(rest, (uint64_t)llabs(change_size(change)));
    }
    if (count > ROWS_SHOWN)
        fprintf(out, "%*s  in %s\n", CHANGE_WIDTH,
                format_change(grew ? (int64_t)rest : -(int64_t)rest).text,
                format_plural(count - ROWS_SHOWN, "more group", "more groups").text);
}

/* A picture of another size changes many rows, which say less than their sum. */
static void print_kinds(FILE *out, const struct changes *changes)
{
    const char *before = "By kind: ";

    for (size_t kind = 0; resource_kind_word(kind) && changes->count > ROWS_WITHOUT_KINDS; kind++) {
        uint64_t sum = 0;
        for (size_t i = 0; i < changes->count; i++)
            sum += strcmp(changes->all[i].kind, resource_kind_word(kind))
                       ? 0
                       : (uint64_t)change_size(&changes->all[i]);
        if (sum) {
            fprintf(out, "%s%s %s", before, resource_kind_title((uint32_t)kind),
                    format_change((int64_t)sum).text);
            before = ", ";
        }
    }
    fputs(*before == ',' ? "\n" : "", out);
}

static bool resources_explain_peak(const struct comparison *comparison)
{
    const double peak = (double)document_figure(comparison->documents[NEW], "peak") -
                        (double)document_figure(comparison->documents[OLD], "peak");
    double rest = peak;

    for (size_t i = 0; i < comparison->resources.count; i++)
        rest -= (double)change_size(&comparison->resources.all[i]);
    return peak == 0 || __builtin_fabs(rest) <= __builtin_fabs(peak) / UNEXPLAINED_DIVISOR;
}

static void print_program(FILE *out, const struct program_change *change)
{
    const bool by_peak = change->peak[OLD] != change->peak[NEW];
    const int64_t *figure = by_peak ? change->peak : change->bound_peak;

    fprintf(out, "%*s  %s: ", CHANGE_WIDTH,
            format_change(max_i64(figure[NEW], 0) - max_i64(figure[OLD], 0)).text,
            cleaned(change->label).text);
    if (figure[OLD] < 0 || figure[NEW] < 0)
        fprintf(out, "only in the %s report\n", figure[OLD] < 0 ? "new" : "old");
    else
        fprintf(out, "%s from %s to %s\n", by_peak ? "peak" : "bound",
                figure_text(figure[OLD], true).text, figure_text(figure[NEW], true).text);
}

/* Unless there is just one, whose figures are the report's. */
static void print_programs(FILE *out, const struct comparison *comparison)
{
    const size_t count = comparison->program_change_count;

    if (!count || max_u64(json_object_size(comparison->programs[OLD]),
                          json_object_size(comparison->programs[NEW])) < 2)
        return;
    fputs("Programs that changed:\n", out);
    for (size_t i = 0; i < min_u64(count, ROWS_SHOWN); i++)
        print_program(out, &comparison->program_changes[i]);
    if (count > ROWS_SHOWN)
        fprintf(out, "%*s  and %zu more\n", CHANGE_WIDTH, "", count - ROWS_SHOWN);
}

void comparison_print(const struct comparison *comparison, FILE *out)
{
    print_figures(out, comparison->documents);
    print_programs(out, comparison);
    print_kinds(out, &comparison->resources);
    print_changes(out, "What grew, at the peak:", &comparison->resources, true);
    print_changes(out, "What shrank, at the peak:", &comparison->resources, false);
    if (!comparison->resources.known)
        fputs("One of the reports lists no buffers or images, so what changed cannot be named.\n",
              out);
    else if (!comparison->resources.count)
        fputs("No buffer or image changed at the peak.\n", out);
    if (!resources_explain_peak(comparison)) {
        print_changes(out, "Blocks of memory that grew:", &comparison->blocks, true);
        print_changes(out, "Blocks of memory that shrank:", &comparison->blocks, false);
    }
}
