#include "client/ctl/report/lines.h"

#include "client/ctl/views/resource_names.h"
#include "common/format.h"
#include "common/util.h"

#include <inttypes.h>

enum {
    GROUPS_SHOWN = 10
};

void line_begin(FILE *out, const char *label, const char *figure)
{
    fprintf(out, "  %-13s%10s", label, figure);
}

void line_print(FILE *out, const char *label, const char *figure, const char *remark)
{
    line_begin(out, label, figure);
    fprintf(out, "%s%s\n", *remark ? "  " : "", remark);
}

void line_end_with_site(FILE *out, const struct call_sites *sites, uint32_t number)
{
    const struct call_site *site = call_sites_find(sites, number);

    if (site)
        fprintf(out, ", from %s", call_site_frame(sites, site, site->parts_at).text);
    fputc('\n', out);
}

void line_print_more(FILE *out, uint64_t count, uint64_t shown)
{
    if (count > shown)
        line_print(out, "", "", format_text("and %" PRIu64 " more", count - shown).text);
}

void line_put_name(FILE *out, const char *name, const char *kind)
{
    if (*name)
        fprintf(out, "\"%s\"", name);
    else
        fputs("unnamed", out);
    if (kind)
        fprintf(out, ", %s", kind);
}

void lines_print_groups(FILE *out, const char *label, Wire__ResourceGroup *const *groups,
                        size_t count, const struct call_sites *sites, bool has_kind)
{
    uint64_t rest = 0;

    for (size_t i = 0; i < min_u64(count, GROUPS_SHOWN); i++) {
        const Wire__ResourceGroup *group = groups[i];
        line_begin(out, i ? "" : label, format_size(group->size).text);
        fprintf(out, "  %" PRIu64 " x ", group->count);
        line_put_name(out, group->name, has_kind ? resource_kind_title(group->kind) : NULL);
        if (group->shape && (group->shape->width || group->count > 1))
            fprintf(out, ", %s", resource_shape_text(group->shape).text);
        line_end_with_site(out, sites, group->site);
    }
    for (size_t i = GROUPS_SHOWN; i < count; i++)
        rest += groups[i]->size;
    if (rest)
        line_print(
            out, "", format_size(rest).text,
            format_text("in %s",
                        format_plural(count - GROUPS_SHOWN, "more group", "more groups").text)
                .text);
}
