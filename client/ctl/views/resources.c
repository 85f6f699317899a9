/* What a process's memory is for, in tables: for `resources`, and for top's page on a process. */
#include "client/ctl/output/display.h"
#include "client/ctl/output/object_type.h"
#include "client/ctl/views/column.h"
#include "client/ctl/views/process_page.h"
#include "client/ctl/views/resource_names.h"
#include "common/util.h"
#include "proto/figures.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <vulkan/vulkan_core.h>

enum {
    BAR_CELLS_MAX = 64,
    WIDE_PAGE = 120, /* from here on, a bar has all its cells */
    FILL_FULL = 100,
};

/* Never 0% for something, nor 100% for less than all. */
static struct formatted share_text(uint64_t part, uint64_t whole)
{
    const double percent = whole ? 100.0 * (double)part / (double)whole : 0;

    if (part && percent < 1)
        return format_text("<1%%");
    return part < whole && percent > 99 ? format_text(">99%%") : format_text("%.0f%%", percent);
}

static void add_total(struct table *table, const char *title, uint64_t size, uint64_t whole,
                      const char *count)
{
    table_add(table, title);
    table_add(table, format_size_short(size).text);
    table_add(table, share_text(size, whole).text);
    table_add(table, count);
}

static int print_kinds(const struct process_page *page, const Wire__Resources *resources)
{
    static const struct table_column layout[] = {
        {"KIND", false, 0},
        {"SIZE", true, 0},
        {"SHARE", true, 0},
        {"RESOURCES", true, 0},
    };
    struct table table = {.columns = layout, .column_count = ARRAY_SIZE(layout)};
    uint64_t count = 0;

    for (size_t i = 0; i < resources->n_kinds; i++) {
        const Wire__KindTotal *kind = resources->kinds[i];
        add_total(&table, resource_kind_title(kind->kind), kind->size, resources->size,
                  format_text("%" PRIu64, kind->count).text);
        count += kind->count;
    }
    const uint64_t pooled = bytes_or_zero(resources->pooled);
    /* A daemon from before version 1.2 does not say how much of it lies in pools. */
    const bool is_bound = resources->unused_is_bound && (resources->incomplete || !pooled);
    if (pooled)
        add_total(&table, "inside pools", pooled, resources->size, FORMAT_UNKNOWN);
    add_total(&table, is_bound ? "unused, at most" : "unused",
              excess_u64(resources->unused, pooled), resources->size, "0");
    add_total(
        &table,
        format_text("in %s", format_plural(resources->block_count, "block", "blocks").text).text,
        resources->size, resources->size, format_text("%" PRIu64, count).text);
    return process_page_print_table(page, &table);
}

/* "1920x1080 R8G8B8A8_UNORM", or "buffer". */
static struct formatted shape_text(const Wire__Resource *resource)
{
    if (resource->type == VK_OBJECT_TYPE_BUFFER)
        return format_text("buffer");
    if (resource->type != VK_OBJECT_TYPE_IMAGE)
        return object_type_name(resource->type);
    return resource_image_text(resource->format, resource->width, resource->height,
                               resource->depth);
}

static int print_largest(const struct process_page *page, const Wire__Resources *resources)
{
    static const struct table_column layout[] = {
        {"SIZE", true, 0},
        {"KIND", false, 14},
        {"NAME", false, 14},
        {"WHAT", false, 24},
    };
    struct table table = {.columns = layout, .column_count = ARRAY_SIZE(layout)};

    for (size_t i = 0; i < resources->n_resources; i++) {
        const Wire__Resource *resource = resources->resources[i];
        table_add(&table, format_size_short(resource->size).text);
        table_add(&table, resource_kind_title(resource->kind));
        process_page_add_name(&table, resource->name, resource->handle);
        table_add(&table, shape_text(resource).text);
    }
    return process_page_print_table(page, &table);
}

static int print_groups(const struct process_page *page, const Wire__Resources *resources)
{
    static const struct table_column layout[] = {
        {"SIZE", true, 0},
        {"COUNT", true, 0},
        {"KIND", false, 14},
        {"NAME", false, 14},
    };
    struct table table = {.columns = layout, .column_count = ARRAY_SIZE(layout)};

    for (size_t i = 0; i < resources->n_groups; i++) {
        const Wire__ResourceGroup *group = resources->groups[i];
        table_add(&table, format_size_short(group->size).text);
        table_addf(&table, "%" PRIu64, group->count);
        table_add(&table, resource_kind_title(group->kind));
        if (group->shape)
            table_addf(&table, "(no name) %s", resource_shape_text(group->shape).text);
        else
            table_add(&table, *group->name ? group->name : "(no name)");
    }
    return process_page_print_table(page, &table);
}

enum shade {
    SHADE_EMPTY,
    SHADE_THIN,
    SHADE_THICK,
    SHADE_FULL,
};

static const char *shade_text(enum shade shade)
{
    static const char *const unicode[] = {"·", "░", "▒", "█"};
    static const char *const ascii[] = {".", "-", "+", "#"};
    return (display_is_unicode() ? unicode : ascii)[shade];
}

static void add_bar(struct table *table, const struct process_page *page,
                    const ProtobufCBinaryData *fills)
{
    const size_t parts_per_cell = page->width >= WIDE_PAGE ? 1 : 2;
    const size_t full = parts_per_cell * FILL_FULL;
    char bar[BAR_CELLS_MAX * sizeof("█")] = "";
    char *end = bar;

    for (size_t i = 0; i + parts_per_cell <= min_u64(fills->len, BAR_CELLS_MAX);) {
        size_t fill = 0;
        for (size_t part = 0; part < parts_per_cell; part++)
            fill += fills->data[i++];
        end = stpcpy(end, shade_text(fill == 0         ? SHADE_EMPTY
                                     : fill >= full    ? SHADE_FULL
                                     : fill < full / 2 ? SHADE_THIN
                                                       : SHADE_THICK));
    }
    table_add(table, bar);
}

static int print_blocks(const struct process_page *page, const Wire__Resources *resources)
{
    static const struct table_column layout[] = {
        {"GPU", true, 0},    {"HEAP", true, 0},    {"SIZE", true, 0},
        {"UNUSED", true, 0}, {"LAYOUT", false, 0}, {"BLOCK", false, 10},
    };
    struct table table = {.columns = layout, .column_count = ARRAY_SIZE(layout)};

    for (size_t i = 0; i < resources->n_blocks; i++) {
        const Wire__Block *block = resources->blocks[i];
        table_addf(&table, "%" PRIu32, block->gpu);
        table_add(&table, format_heap(block->heap).text);
        table_add(&table, format_size_short(block->size).text);
        table_addf(&table, "%s%s", block->spanned && block->bound < block->size ? MARK_AT_MOST : "",
                   format_size_short(block->size - block->bound).text);
        add_bar(&table, page, &block->fills);
        table_addf(&table, "%s%s", *block->name ? block->name : format_handle(block->handle).text,
                   block->shared     ? " (shared)"
                   : block->imported ? " (imported)"
                                     : "");
    }
    return process_page_print_table(page, &table);
}

static void print_notes(const struct process_page *page, const Wire__Resources *resources)
{
    const Wire__Process *process = snapshot_find_process(page->snapshot, page->pid);
    bool shared = false;
    bool has_pool = false;

    for (size_t i = 0; i < resources->n_blocks; i++) {
        const Wire__Block *block = resources->blocks[i];
        shared |= (block->shared || block->imported) && block->bound < block->size;
        has_pool |= block->spanned && block->bound < block->size;
    }

    fputc('\n', page->out);
    display_paragraph(page->out, page->width, "Layout: %s bound, %s mostly, %s partly, %s unused.",
                      shade_text(SHADE_FULL), shade_text(SHADE_THICK), shade_text(SHADE_THIN),
                      shade_text(SHADE_EMPTY));
    if (process && process->usage->rss > resources->size)
        display_paragraph(page->out, page->width,
                          "The other %s of RSS is in no block; `vkmemctl objects` lists it.",
                          format_size(process->usage->rss - resources->size).text);
    if (resources->incomplete)
        display_paragraph(
            page->out, page->width,
            "Incomplete: some resources went unrecorded, and count as unused. They are "
            "past one of the daemon's limits, or of a type that is not followed.");
    if (has_pool)
        display_paragraph(page->out, page->width,
                          "A block marked " MARK_AT_MOST
                          " has a pool: one buffer over all of it, of which the program "
                          "hands out parts. How much of a pool is in use cannot be seen.");
    if (shared)
        display_paragraph(page->out, page->width,
                          "In a shared or imported block, what is unused here may be in use by "
                          "another holder.");
    process_page_print_changed(page, resources->changed);
}

int resources_print(const struct process_page *page, const Wire__Resources *resources)
{
    if (!resources->block_count) {
        fputs("\nIt has allocated no memory for buffers and images.\n", page->out);
        return 0;
    }
    if (print_kinds(page, resources) < 0 || print_largest(page, resources) < 0)
        return -ENOMEM;
    process_page_print_omitted(page, resources->n_resources ? resources->omitted : 0);
    if (print_groups(page, resources) < 0)
        return -ENOMEM;
    process_page_print_omitted(page, resources->n_resources ? 0 : resources->omitted);
    if (print_blocks(page, resources) < 0)
        return -ENOMEM;
    process_page_print_omitted(page, resources->block_count - resources->n_blocks);
    print_notes(page, resources);
    return 0;
}
