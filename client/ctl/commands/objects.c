/* vkmemctl objects: a process's objects, and who shares each. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/emitter.h"
#include "client/ctl/views/process_page.h"
#include "common/util.h"

enum {
    COUNT,
    SHAREABLE
};

static void put_sharer(struct emitter *out, const Wire__Sharer *sharer)
{
    if (!sharer) {
        emitter_null(out, "last_sharer");
        return;
    }
    emitter_open(out, "last_sharer", '{');
    emitter_number(out, "pid", sharer->pid, sharer->pid);
    emitter_text(out, "name", sharer->name);
    emitter_time(out, "left", sharer->left);
    emitter_boolean(out, "ended", sharer->has_ended, true);
    emitter_close(out, '}');
}

static void put_object(struct emitter *out, const Wire__Object *object, uint64_t now)
{
    emitter_number(out, "size", object->size, true);
    emitter_text(out, "type",
                 process_page_type(object->type, object->sampled, object->remainder).text);
    emitter_text(out, "name", object->name);
    emitter_number(out, "gpu", object->gpu, true);
    emitter_figure(out, "heap", object->heap);
    emitter_open(out, "holders", '[');
    for (size_t i = 0; i < object->n_holders; i++)
        emitter_number(out, NULL, object->holders[i], true);
    emitter_close(out, ']');
    emitter_text(out, "matched_by",
                 object->matched_by == WIRE__MATCH__MATCH_ID     ? "id"
                 : object->matched_by == WIRE__MATCH__MATCH_FILE ? "file"
                                                                 : "");
    emitter_handle(out, "handle", object->handle);
    emitter_number(out, "pss", object->pss, true);
    emitter_boolean(out, "internal", object->internal, true);
    emitter_boolean(out, "estimated", object->estimated, true);
    emitter_boolean(out, "imported", object->imported, true);
    emitter_boolean(out, "shareable", object->shareable, true);
    emitter_handle(out, "object", object->object);
    emitter_boolean(out, "sampled", object->sampled, true);
    emitter_number(out, "inode", object->inode, object->inode != 0);
    emitter_text(out, "exporter", object->exporter);
    emitter_time(out, "since", object->since);
    emitter_seconds(out, "age", excess_u64(now, (uint64_t)object->since), object->since);
    put_sharer(out, object->last_sharer);
}

static void put_subtotal(struct emitter *out, const Wire__Subtotal *subtotal)
{
    emitter_number(out, "gpu", subtotal->gpu, true);
    emitter_figure(out, "heap", subtotal->heap);
    emitter_text(out, "type",
                 process_page_type(subtotal->type, subtotal->sampled, subtotal->remainder).text);
    emitter_boolean(out, "internal", subtotal->internal, true);
    emitter_boolean(out, "sampled", subtotal->sampled, true);
    emitter_number(out, "count", subtotal->count, true);
    emitter_number(out, "size", subtotal->size, true);
}

static int print_json(const Wire__Objects *objects)
{
    const uint64_t now = clock_ns(CLOCK_REALTIME);
    struct emitter out = emitter_begin();

    EMITTER_OBJECTS(&out, "objects", objects->objects, objects->n_objects, put_object, now);
    emitter_number(&out, "omitted", objects->omitted, true);
    EMITTER_OBJECTS(&out, "subtotals", objects->subtotals, objects->n_subtotals, put_subtotal);
    emitter_number(&out, "overlap", objects->overlap, true);
    emitter_boolean(&out, "changed", objects->changed, true);
    return command_print_json(&out);
}

static int print_tables(const struct process_page *page, const Wire__Reply *reply)
{
    const int error = process_page_print_objects(page, reply->objects);
    return error ? error : process_page_print_subtotals(page, reply->objects);
}

static int objects_run(const struct invocation *invocation)
{
    struct connection *connection = invocation->connection;
    SCOPED_REPLY(reply);
    uint32_t pid;

    const int status = process_find(invocation, &invocation->operands[0], &pid);
    if (status)
        return status;
    if (query_objects(connection, pid, (uint32_t)invocation->options[COUNT].number,
                      invocation->options[SHAREABLE].given, &reply) < 0)
        return command_fail("%s", connection_error(connection));

    return invocation->json ? print_json(reply->objects)
                            : process_page_show(connection, pid, print_tables, reply);
}

const struct command command_objects = {
    .name = "objects",
    .summary = "List a process's objects, and who shares each",
    .usage = "[OPTION]... PROCESS",
    .description = "The largest come first, then totals by heap and type, with the driver's\n"
                   "internal memory apart. An object without a debug name shows its handle.",
    .example = "vkmemctl objects -n 20 vkcube",
    .options =
        {
            [COUNT] = {"count", 'n', &value_count, "only the largest so many"},
            [SHAREABLE] = {"shareable", 0, NULL, "only exportable and imported objects"},
        },
    .operands = {{&value_process}},
    .json = true,
    .run = objects_run,
};
