#include "client/ctl/views/process_page.h"
#include "client/ctl/output/object_type.h"

#include "client/ctl/input/command.h"
#include "client/ctl/output/display.h"
#include "client/ctl/views/column.h"
#include "common/text.h"
#include "common/util.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    HOLDERS_NAMED = 4,
    HOLDER_NAME_SIZE = 64
};

void process_page_print_summary(const struct process_page *page, const Wire__Process *process)
{
    const Wire__Usage *usage = process->usage;

    display_paragraph(page->out, page->width, "%s: pid %" PRIu32 ", user %s%s%s", process->name,
                      process->pid, format_user(process->uid).text, *process->unit ? ", unit " : "",
                      process->unit);
    if (process_size_is_unknown(process)) {
        display_paragraph(page->out, page->width, "The driver has not told how much it holds.");
        return;
    }
    display_paragraph(page->out, page->width, "RSS %s (%s shared, internal %s%s), PSS %s, peak %s",
                      format_size(usage->rss).text, format_size(usage->shared).text,
                      usage->internal >= 0 && usage->internal_is_bound ? "at least " : "",
                      usage->internal < 0 ? "unknown" : format_size((uint64_t)usage->internal).text,
                      format_size(usage->pss).text, format_size(process->peak).text);
    if (usage->other && usage->other->value)
        display_paragraph(page->out, page->width,
                          "%s of it is known only from the kernel's samples.",
                          format_size(usage->other->value).text);
    if (usage->spilled && usage->spilled->value)
        display_paragraph(page->out, page->width, "%s of it has spilled out of VRAM.",
                          format_size(usage->spilled->value).text);
    if (usage->estimated)
        display_paragraph(page->out, page->width, "%s of it is an estimate.",
                          format_size(usage->estimated).text);
    if (process->incomplete)
        display_paragraph(page->out, page->width,
                          "Incomplete: past one of the daemon's limits, or short of memory.");
}

int process_page_print_table(const struct process_page *page, struct table *table)
{
    int error = 0;

    if (table->cell_count || table->failed) {
        fputc('\n', page->out);
        error = table_print_within(table, page->out, page->width);
    }
    table_clear(table);
    return error;
}

struct formatted process_page_type(uint32_t type, bool sampled, bool remainder)
{
    if (sampled && !type)
        return format_text("%s", remainder ? "other" : "dma-buf");
    return object_type_name(type);
}

void process_page_add_name(struct table *table, const char *name, uint64_t handle)
{
    table_add(table, *name ? name : format_handle(handle).text);
}

void process_page_print_omitted(const struct process_page *page, uint64_t count)
{
    if (count)
        fprintf(page->out, "and %s\n",
                format_plural(count, "more, no larger", "more, none larger").text);
}

void process_page_print_changed(const struct process_page *page, bool changed)
{
    if (changed)
        display_paragraph(page->out, page->width,
                          "The process changed while it was being listed, so the rows and the "
                          "totals may be from moments a little apart.");
}

int process_page_show(struct connection *connection, uint32_t pid, process_page_printer *print,
                      const Wire__Reply *answer)
{
    SCOPED_REPLY(reply);

    if (query_snapshot(connection, &reply) < 0)
        return command_fail("%s", connection_error(connection));

    const struct process_page page = {stdout, display_columns(stdout), reply->snapshot, pid};
    const Wire__Process *process = snapshot_find_process(reply->snapshot, pid);
    if (process)
        process_page_print_summary(&page, process);
    return print(&page, answer) ? command_fail("out of memory") : EXIT_SUCCESS;
}

/* By heap, and within one from the largest down. */
static int subtotal_compare(const void *left, const void *right)
{
    const Wire__Subtotal *a = *(Wire__Subtotal *const *)left;
    const Wire__Subtotal *b = *(Wire__Subtotal *const *)right;

    if (a->gpu != b->gpu)
        return compare_u64(a->gpu, b->gpu);
    if (a->heap != b->heap)
        return compare_u64((uint32_t)a->heap, (uint32_t)b->heap);
    return a->size != b->size ? compare_u64(b->size, a->size) : compare_u64(a->type, b->type);
}

int process_page_print_subtotals(const struct process_page *page, const Wire__Objects *objects)
{
    static const struct table_column layout[] = {
        {"GPU", true, 0},   {"HEAP", true, 0},    {"TYPE", false, 10},
        {"TOTAL", true, 0}, {"OBJECTS", true, 0}, {"ALLOCATED BY", false, 7},
    };
    struct table table = {.columns = layout, .column_count = ARRAY_SIZE(layout)};
    const size_t count = objects->n_subtotals;
    const Wire__Subtotal **sorted = calloc(count + 1, sizeof(*sorted));

    table.failed = !sorted;
    if (sorted && count) {
        memcpy(sorted, objects->subtotals, count * sizeof(*sorted));
        qsort(sorted, count, sizeof(*sorted), subtotal_compare);
    }
    for (size_t i = 0; sorted && i < count; i++) {
        table_addf(&table, "%" PRIu32, sorted[i]->gpu);
        table_add(&table, format_heap(sorted[i]->heap).text);
        table_add(
            &table,
            process_page_type(sorted[i]->type, sorted[i]->sampled, sorted[i]->remainder).text);
        table_add(&table, format_size_short(sorted[i]->size).text);
        table_add(&table,
                  sorted[i]->remainder ? "" : format_text("%" PRIu64, sorted[i]->count).text);
        table_add(&table, sorted[i]->sampled    ? "unknown (sampled)"
                          : sorted[i]->internal ? "driver (internal)"
                                                : "program");
    }
    free(sorted);
    return process_page_print_table(page, &table);
}

static void add_last_sharer(struct table *table, const Wire__Sharer *sharer)
{
    const char *ending = sharer->has_ended ? "which has ended" : "which has let go";

    if (sharer->pid)
        table_addf(table, "%" PRIu32 " %s, %s", sharer->pid, sharer->name, ending);
    else
        table_addf(table, "another user's process, %s", ending);
}

/* "1234 vkcube, 1240 Xwayland", or else what kind of object it is that nobody shares. */
static void add_sharing(struct table *table, const struct process_page *page,
                        const Wire__Object *object)
{
    char text[(HOLDERS_NAMED + 1) * (HOLDER_NAME_SIZE + sizeof(", 4294967295 "))];
    char *end = text;
    size_t others = 0;

    if (object->last_sharer) {
        add_last_sharer(table, object->last_sharer);
        return;
    }
    for (size_t i = 0; i < object->n_holders; i++) {
        if (object->holders[i] == page->pid || others++ >= HOLDERS_NAMED)
            continue;
        const Wire__Process *holder = snapshot_find_process(page->snapshot, object->holders[i]);
        end =
            stpcpy(end, format_text("%s%" PRIu32, end > text ? ", " : "", object->holders[i]).text);
        if (holder) {
            *end++ = ' ';
            text_clean(end, HOLDER_NAME_SIZE, holder->name);
            end += strlen(end);
        }
    }
    if (others > HOLDERS_NAMED)
        stpcpy(end, format_text(" and %zu more", others - HOLDERS_NAMED).text);

    table_add(table, others              ? text
                     : object->remainder ? ""
                     : object->internal  ? "(internal)"
                     : object->imported  ? "(imported)"
                     : object->sampled   ? "(nobody)"
                     : object->shareable ? "(exportable)"
                                         : "(private)");
}

/* A dma-buf that has neither a name nor a handle is known by its exporter and its inode. */
static void add_object_name(struct table *table, const Wire__Object *object)
{
    if (object->remainder)
        table_add(table, "(all the rest)");
    else if (object->sampled && !object->handle)
        table_addf(table, "%s%s%s:%" PRIu64, object->name, *object->name ? ", " : "",
                   object->exporter, object->inode);
    else
        process_page_add_name(table, object->name, object->handle);
}

static void print_orphans(const struct process_page *page, const Wire__Objects *objects)
{
    uint64_t count = 0, size = 0;

    for (size_t i = 0; i < objects->n_objects; i++) {
        const Wire__Object *object = objects->objects[i];
        if (object->last_sharer && object->last_sharer->has_ended) {
            count++;
            size += object->size;
        }
    }
    if (count)
        display_paragraph(page->out, page->width,
                          "%s, %s in all, %s last shared with a process that has ended.",
                          format_plural(count, "object", "objects").text, format_size(size).text,
                          count == 1 ? "was" : "were");
}

static void print_sampling_notes(const struct process_page *page, const Wire__Objects *objects)
{
    bool sampled = false;

    for (size_t i = 0; i < objects->n_objects; i++)
        sampled |= objects->objects[i]->sampled;
    if (sampled)
        display_paragraph(page->out, page->width,
                          MARK_SAMPLED
                          " Sampled: the kernel counted it at the scanner's last look.");
    if (objects->overlap)
        display_paragraph(
            page->out, page->width,
            "%s of the dma-bufs is memory that other rows have too. RSS counts it once.",
            format_size(objects->overlap).text);
}

int process_page_print_objects(const struct process_page *page, const Wire__Objects *objects)
{
    static const struct table_column layout[] = {
        {"GPU", true, 0},    {"HEAP", true, 0},          {"TYPE", false, 14}, {"SIZE", true, 0},
        {"NAME", false, 14}, {"SHARED WITH", false, 30}, {"AGE", true, 0},
    };
    struct table table = {.columns = layout, .column_count = ARRAY_SIZE(layout)};
    const int64_t now = page->snapshot->time;

    for (size_t i = 0; i < objects->n_objects; i++) {
        const Wire__Object *object = objects->objects[i];
        table_addf(&table, "%" PRIu32, object->gpu);
        table_add(&table, format_heap(object->heap).text);
        table_add(&table, process_page_type(object->type, object->sampled, object->remainder).text);
        table_addf(&table, "%s%s%s", object->sampled ? MARK_SAMPLED : "",
                   object->estimated ? MARK_ESTIMATED : "", format_size_short(object->size).text);
        add_object_name(&table, object);
        add_sharing(&table, page, object);
        table_add(&table, object->since
                              ? format_duration((uint64_t)max_i64(now - object->since, 0)).text
                              : "");
    }

    const int error = process_page_print_table(page, &table);
    process_page_print_omitted(page, objects->omitted);
    print_orphans(page, objects);
    print_sampling_notes(page, objects);
    process_page_print_changed(page, objects->changed);
    if (!objects->n_objects && !objects->omitted)
        fputs("\nNo objects.\n", page->out);
    return error;
}
