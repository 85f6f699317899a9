/* vkmemctl objects: a process's objects, and who shares each. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "client/ctl/views/holdings.h"

enum {
    COUNT,
    SHAREABLE
};

static json_t *match_json(Wire__Match match)
{
    return document_text(match == WIRE__MATCH__MATCH_ID     ? "id"
                         : match == WIRE__MATCH__MATCH_FILE ? "file"
                                                            : "");
}

static json_t *object_json(const Wire__Object *object)
{
    json_t *json = json_object();

    document_put(json, "size", document_number(object->size));
    document_put(json, "type", document_text(format_object_type(object->type).text));
    document_put(json, "name", document_text(object->name));
    document_put(json, "gpu", document_number(object->gpu));
    document_put(json, "heap", document_known(object->heap));
    document_put(json, "holders",
                 DOCUMENT_ARRAY(object->holders, object->n_holders, document_number));
    document_put(json, "matched_by", match_json(object->matched_by));
    document_put(json, "handle", document_handle(object->handle));
    document_put(json, "pss", document_number(object->pss));
    document_put(json, "internal", json_boolean(object->internal));
    document_put(json, "estimated", json_boolean(object->estimated));
    document_put(json, "imported", json_boolean(object->imported));
    document_put(json, "shareable", json_boolean(object->shareable));
    document_put(json, "object", document_handle(object->object));
    return json;
}

static json_t *subtotal_json(const Wire__Subtotal *subtotal)
{
    json_t *json = json_object();

    document_put(json, "gpu", document_number(subtotal->gpu));
    document_put(json, "heap", document_known(subtotal->heap));
    document_put(json, "type", document_text(format_object_type(subtotal->type).text));
    document_put(json, "internal", json_boolean(subtotal->internal));
    document_put(json, "count", document_number(subtotal->count));
    document_put(json, "size", document_number(subtotal->size));
    return json;
}

static int print_json(const Wire__Objects *objects)
{
    json_t *json = json_object();

    document_put(json, "objects",
                 DOCUMENT_ARRAY(objects->objects, objects->n_objects, object_json));
    document_put(json, "omitted", document_number(objects->omitted));
    document_put(json, "changed", json_boolean(objects->changed));
    document_put(json, "subtotals",
                 DOCUMENT_ARRAY(objects->subtotals, objects->n_subtotals, subtotal_json));
    return document_print(json, stdout) < 0 ? command_fail("out of memory") : EXIT_SUCCESS;
}

static int print_tables(const struct holdings_page *page, const Wire__Reply *reply)
{
    const int error = holdings_print_objects(page, reply->objects);
    return error ? error : holdings_print_subtotals(page, reply->objects);
}

static int objects_run(const struct invocation *invocation)
{
    struct connection *connection = invocation->connection;
    Wire__Reply *reply;
    uint32_t pid;

    int status = process_find(invocation, &invocation->operands[0], &pid);
    if (status)
        return status;
    if (holdings_fetch(connection, pid, (uint32_t)invocation->options[COUNT].number,
                       invocation->options[SHAREABLE].given, &reply) < 0)
        return command_fail("%s", connection_error(connection));

    status = invocation->json ? print_json(reply->objects)
                              : holdings_show(connection, pid, print_tables, reply);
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
