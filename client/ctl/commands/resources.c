/* vkmemctl resources: the buffers and images in a process's memory. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/emitter.h"
#include "client/ctl/output/object_type.h"
#include "client/ctl/views/process_page.h"
#include "client/ctl/views/resource_names.h"

#include <vulkan/vulkan_core.h>

enum {
    COUNT,
    GROUP,
    KIND,
};

enum {
    PLAIN_ROWS = 20,
    PLAIN_GROUPS = 10,
    GROUPING_TIMEOUT_MS = 30000, /* a million different names take the daemon some seconds */
};

static const struct value_type value_kind = {.name = "KIND", .choice = resource_kind_word};

static void put_resource(struct emitter *out, const Wire__Resource *resource)
{
    const bool image = resource->type == VK_OBJECT_TYPE_IMAGE;

    emitter_text(out, "type", object_type_name(resource->type).text);
    emitter_text(out, "kind", resource_kind_key(resource->kind));
    emitter_text(out, "name", resource->name);
    emitter_number(out, "size", resource->size, true);
    emitter_handle(out, "memory", resource->memory);
    emitter_number(out, "offset", resource->offset, true);
    emitter_handle(out, "handle", resource->handle);
    emitter_number(out, "gpu", resource->gpu, true);
    emitter_text(out, "format", image ? resource_format_name(resource->format).text : "");
    emitter_number(out, "width", resource->width, image);
    emitter_number(out, "height", resource->height, image);
    emitter_number(out, "depth", resource->depth, image);
}

static void put_group(struct emitter *out, const Wire__ResourceGroup *group)
{
    emitter_text(out, "name", group->name);
    emitter_text(out, "kind", resource_kind_key(group->kind));
    emitter_number(out, "count", group->count, true);
    emitter_number(out, "size", group->size, true);
}

static void put_kind(struct emitter *out, const Wire__KindTotal *kind)
{
    emitter_text(out, "kind", resource_kind_key(kind->kind));
    emitter_number(out, "count", kind->count, true);
    emitter_number(out, "size", kind->size, true);
}

static void put_block(struct emitter *out, const Wire__Block *block)
{
    emitter_handle(out, "memory", block->handle);
    emitter_text(out, "name", block->name);
    emitter_number(out, "size", block->size, true);
    emitter_number(out, "bound", block->bound, true);
    emitter_number(out, "unused", block->size - block->bound, true);
    emitter_number(out, "resources", block->resources, true);
    emitter_number(out, "gpu", block->gpu, true);
    emitter_figure(out, "heap", block->heap);
    emitter_boolean(out, "imported", block->imported, true);
    emitter_boolean(out, "shared", block->shared, true);
    emitter_boolean(out, "spanned", block->spanned, true);
    emitter_open(out, "layout", '[');
    for (size_t i = 0; i < block->fills.len; i++)
        emitter_number(out, NULL, block->fills.data[i], true);
    emitter_close(out, ']');
}

static int print_json(const Wire__Resources *resources, bool grouped)
{
    struct emitter out = emitter_begin();

    if (grouped)
        EMITTER_OBJECTS(&out, "groups", resources->groups, resources->n_groups, put_group);
    else
        EMITTER_OBJECTS(&out, "resources", resources->resources, resources->n_resources,
                        put_resource);
    emitter_number(&out, "omitted", resources->omitted, true);
    EMITTER_OBJECTS(&out, "blocks", resources->blocks, resources->n_blocks, put_block);
    emitter_number(&out, "blocks_omitted", resources->block_count - resources->n_blocks, true);
    EMITTER_OBJECTS(&out, "kinds", resources->kinds, resources->n_kinds, put_kind);
    emitter_number(&out, "size", resources->size, true);
    emitter_number(&out, "bound", resources->size - resources->unused, true);
    emitter_number(&out, "unused", resources->unused, true);
    emitter_boolean(&out, "unused_is_bound", resources->unused_is_bound, true);
    emitter_bytes(&out, "pooled", resources->pooled);
    emitter_boolean(&out, "incomplete", resources->incomplete, true);
    emitter_boolean(&out, "changed", resources->changed, true);
    return command_print_json(&out);
}

static int print_tables(const struct process_page *page, const Wire__Reply *reply)
{
    return resources_print(page, reply->resources);
}

/* Many small ones can matter more than the largest, so a list that is cut gets their groups too. */
static void add_groups(struct connection *connection, Wire__ResourcesRequest request,
                       Wire__Resources *resources)
{
    SCOPED_REPLY(reply);

    request.grouped = true;
    request.limit = PLAIN_GROUPS;
    request.blocks = 1;
    connection_set_timeout(connection, GROUPING_TIMEOUT_MS);
    if (connection_ask(connection, &request.base, &reply) < 0)
        return;
    resources->groups = reply->resources->groups;
    resources->n_groups = reply->resources->n_groups;
    reply->resources->groups = NULL;
    reply->resources->n_groups = 0;
}

static int resources_run(const struct invocation *invocation)
{
    const struct value *count = &invocation->options[COUNT];
    const uint32_t limit = count->given || invocation->json ? (uint32_t)count->number : PLAIN_ROWS;
    Wire__ResourcesRequest request = WIRE__RESOURCES_REQUEST__INIT;
    struct connection *connection = invocation->connection;
    SCOPED_REPLY(reply);

    request.limit = request.blocks = limit;
    request.grouped = invocation->options[GROUP].given;
    request.alike = !invocation->json;
    value_for_each (item, &invocation->options[KIND])
        request.kinds |= 1U << item->number;
    const int status = process_find(invocation, &invocation->operands[0], &request.pid);
    if (status)
        return status;
    if (request.grouped)
        connection_set_timeout(connection, GROUPING_TIMEOUT_MS);
    if (connection_ask(connection, &request.base, &reply) < 0)
        return command_fail("%s", connection_error(connection));

    if (invocation->json)
        return print_json(reply->resources, request.grouped);
    if (!request.grouped && !count->given && reply->resources->omitted)
        add_groups(connection, request, reply->resources);
    return process_page_show(connection, request.pid, print_tables, reply);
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
            [GROUP] = {"group", 'g', NULL, "one row for all that are alike"},
            [KIND] = {"kind", 0, &value_kind, "list only resources of these kinds", .list = true},
        },
    .operands = {{&value_process}},
    .json = true,
    .run = resources_run,
};
