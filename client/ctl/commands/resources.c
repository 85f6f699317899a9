/* vkmemctl resources: the buffers and images in a process's memory. */
#include "client/ctl/views/resources.h"
#include "client/ctl/input/command.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/document.h"
#include "client/ctl/views/resource_names.h"

#include <vulkan/vulkan_core.h>

enum {
    COUNT,
    GROUP,
    KIND,
};

enum {
    PLAIN_ROWS = 20
};

static const struct value_type value_kind = {.name = "KIND", .choice = resource_kind_word};

static json_t *resource_json(const void *context, size_t index)
{
    const Wire__Resource *resource = ((const Wire__Resources *)context)->resources[index];
    const bool image = resource->type == VK_OBJECT_TYPE_IMAGE;
    json_t *json = json_object();

    document_put(json, "type", document_text(format_object_type(resource->type).text));
    document_put(json, "kind", document_text(resource_kind_key(resource->kind)));
    document_put(json, "name", document_text(resource->name));
    document_put(json, "size", document_number(resource->size));
    document_put(json, "memory", document_handle(resource->memory));
    document_put(json, "offset", document_number(resource->offset));
    document_put(json, "handle", document_handle(resource->handle));
    document_put(json, "gpu", document_number(resource->gpu));
    document_put_if(json, "format", document_text(resource_format_name(resource->format).text),
                    image);
    document_put_if(json, "width", document_number(resource->width), image);
    document_put_if(json, "height", document_number(resource->height), image);
    document_put_if(json, "depth", document_number(resource->depth), image);
    return json;
}

static json_t *group_json(const void *context, size_t index)
{
    const Wire__ResourceGroup *group = ((const Wire__Resources *)context)->groups[index];
    json_t *json = json_object();

    document_put(json, "name", document_text(group->name));
    document_put(json, "kind", document_text(resource_kind_key(group->kind)));
    document_put(json, "count", document_number(group->count));
    document_put(json, "size", document_number(group->size));
    return json;
}

static json_t *kind_json(const Wire__KindTotal *kind)
{
    json_t *json = json_object();

    document_put(json, "kind", document_text(resource_kind_key(kind->kind)));
    document_put(json, "count", document_number(kind->count));
    document_put(json, "size", document_number(kind->size));
    return json;
}

static json_t *block_json(const Wire__Block *block)
{
    json_t *json = json_object();

    document_put(json, "memory", document_handle(block->handle));
    document_put(json, "name", document_text(block->name));
    document_put(json, "size", document_number(block->size));
    document_put(json, "bound", document_number(block->bound));
    document_put(json, "unused", document_number(block->size - block->bound));
    document_put(json, "resources", document_number(block->resources));
    document_put(json, "gpu", document_number(block->gpu));
    document_put(json, "heap", document_known(block->heap));
    document_put(json, "imported", json_boolean(block->imported));
    document_put(json, "shared", json_boolean(block->shared));
    document_put(json, "spanned", json_boolean(block->spanned));
    document_put(json, "layout",
                 DOCUMENT_ARRAY(block->fills.data, block->fills.len, document_number));
    return json;
}

static int print_json(const Wire__Resources *resources, bool grouped)
{
    json_t *json = json_object();

    document_put(json, "size", document_number(resources->size));
    document_put(json, "bound", document_number(resources->size - resources->unused));
    document_put(json, "unused", document_number(resources->unused));
    document_put(json, "unused_is_bound", json_boolean(resources->unused_is_bound));
    document_put(json, "incomplete", json_boolean(resources->incomplete));
    document_put(json, "changed", json_boolean(resources->changed));
    document_put(json, "kinds", DOCUMENT_ARRAY(resources->kinds, resources->n_kinds, kind_json));
    document_put(json, "blocks",
                 DOCUMENT_ARRAY(resources->blocks, resources->n_blocks, block_json));
    document_put(json, "blocks_omitted",
                 document_number(resources->block_count - resources->n_blocks));
    document_put(json, "omitted", document_number(resources->omitted));
    if (grouped)
        return document_print_with_array(json, "groups", resources->n_groups, group_json, resources,
                                         stdout);
    return document_print_with_array(json, "resources", resources->n_resources, resource_json,
                                     resources, stdout);
}

static int print_tables(const struct holdings_page *page, const Wire__Reply *reply)
{
    return resources_print(page, reply->resources);
}

static int resources_run(const struct invocation *invocation)
{
    const struct value *count = &invocation->options[COUNT];
    const uint32_t limit = count->given || invocation->json ? (uint32_t)count->number : PLAIN_ROWS;
    struct resources_query query = {
        .limit = limit, .blocks = limit, .grouped = invocation->options[GROUP].given};
    struct connection *connection = invocation->connection;
    Wire__Reply *reply;
    uint32_t pid;

    value_for_each(item, &invocation->options[KIND]) query.kinds |= 1U << item->number;
    int status = process_find(invocation, &invocation->operands[0], &pid);
    if (status)
        return status;
    if (resources_fetch(connection, pid, &query, &reply) < 0)
        return command_fail("%s", connection_error(connection));

    if (!invocation->json)
        status = holdings_show(connection, pid, print_tables, reply);
    else if (print_json(reply->resources, query.grouped) < 0)
        status = command_fail("out of memory");
    connection_reply_free(reply);
    return status;
}

const struct command command_resources = {
    .name = "resources",
    .summary = "Show the buffers and images in a process's memory",
    .usage = "[OPTION]... PROCESS",
    .description =
        "First come the totals by kind and the bytes that nothing uses, then the largest\n"
        "buffers and images, and then a bar for each block of memory that they lie in.",
    .example = "vkmemctl resources vkcube\n"
               "vkmemctl resources --group --kind textures -n 50 vkcube",
    .options =
        {
            [COUNT] = {"count", 'n', &value_count, "the largest so many; default 20, all in JSON"},
            [GROUP] = {"group", 'g', NULL, "one row for all that have one name and kind"},
            [KIND] = {"kind", 0, &value_kind, "list only resources of these kinds", .list = true},
        },
    .operands = {{&value_process}},
    .json = true,
    .run = resources_run,
};
