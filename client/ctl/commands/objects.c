/* vkmemctl objects: a process's objects, and who shares each. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/emitter.h"
#include "client/ctl/views/process_page.h"

enum {
    COUNT,
    SHAREABLE
};

static void put_object(struct emitter *out, const Wire__Object *object)
{
    emitter_open(out, NULL, '{');
    emitter_number(out, "size", object->size, true);
    emitter_text(out, "type",
                 process_page_type(object->type, object->sampled, object->remainder).text);
    emitter_text(out, "name", object->name);
    emitter_number(out, "gpu", object->gpu, true);
    emitter_number(out, "heap", (uint64_t)object->heap, object->heap >= 0);
    emitter_open(out, "holders", '[');
    for (size_t i = 0; i < object->n_holders; i++)
        emitter_number(out, NULL, object->holders[i], true);
    emitter_close(out, ']');
    emitter_text(out, "matched_by",
                 object->matched_by == WIRE__MATCH__MATCH_ID     ? "id"
                 : object->matched_by == WIRE__MATCH__MATCH_FILE ? "file"
                                                                 : "");
    emitter_text(out, "handle", process_page_handle(object->handle).text);
    emitter_number(out, "pss", object->pss, true);
    emitter_boolean(out, "internal", object->internal, true);
    emitter_boolean(out, "estimated", object->estimated, true);
    emitter_boolean(out, "imported", object->imported, true);
    emitter_boolean(out, "shareable", object->shareable, true);
    emitter_text(out, "object", process_page_handle(object->object).text);
    emitter_boolean(out, "sampled", object->sampled, true);
    emitter_number(out, "inode", object->inode, object->inode != 0);
    emitter_text(out, "exporter", object->exporter);
    emitter_close(out, '}');
}

static void put_subtotal(struct emitter *out, const Wire__Subtotal *subtotal)
{
    emitter_open(out, NULL, '{');
    emitter_number(out, "gpu", subtotal->gpu, true);
    emitter_number(out, "heap", (uint64_t)subtotal->heap, subtotal->heap >= 0);
    emitter_text(out, "type",
                 process_page_type(subtotal->type, subtotal->sampled, subtotal->remainder).text);
    emitter_boolean(out, "internal", subtotal->internal, true);
    emitter_boolean(out, "sampled", subtotal->sampled, true);
    emitter_number(out, "count", subtotal->count, true);
    emitter_number(out, "size", subtotal->size, true);
    emitter_close(out, '}');
}

static int print_json(const Wire__Objects *objects)
{
    struct emitter out = {0};

    emitter_open(&out, NULL, '{');
    emitter_open(&out, "objects", '[');
    for (size_t i = 0; i < objects->n_objects; i++)
        put_object(&out, objects->objects[i]);
    emitter_close(&out, ']');
    emitter_number(&out, "omitted", objects->omitted, true);
    emitter_open(&out, "subtotals", '[');
    for (size_t i = 0; i < objects->n_subtotals; i++)
        put_subtotal(&out, objects->subtotals[i]);
    emitter_close(&out, ']');
    emitter_number(&out, "overlap", objects->overlap, true);
    emitter_boolean(&out, "changed", objects->changed, true);
    emitter_close(&out, '}');
    return emitter_print(&out, stdout) < 0 ? command_fail("out of memory") : EXIT_SUCCESS;
}

static int print_tables(const struct process_page *page, const Wire__Reply *reply)
{
    const int error = process_page_print_objects(page, reply->objects);
    return error ? error : process_page_print_subtotals(page, reply->objects);
}

static int objects_run(const struct invocation *invocation)
{
    struct connection *connection = invocation->connection;
    Wire__Reply *reply;
    uint32_t pid;

    int status = process_find(invocation, &invocation->operands[0], &pid);
    if (status)
        return status;
    if (process_page_fetch(connection, pid, (uint32_t)invocation->options[COUNT].number,
                           invocation->options[SHAREABLE].given, &reply) < 0)
        return command_fail("%s", connection_error(connection));

    status = invocation->json ? print_json(reply->objects)
                              : process_page_show(connection, pid, print_tables, reply);
    connection_reply_free(reply);
    return status;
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
