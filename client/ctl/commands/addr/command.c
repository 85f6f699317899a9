/* vkmemctl addr: what lies, or lay, at a GPU address; or a process's whole map. */
#include "client/ctl/input/command.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "client/ctl/output/table.h"
#include "common/util.h"

#include <inttypes.h>

enum {
    PID,
    ADDRESS
};

static json_t *range_json(const Wire__Range *range, bool lookup)
{
    json_t *json = json_object();

    document_put(json, "type", document_text(format_object_type(range->type).text));
    document_put(json, "name", document_text(range->name));
    document_put(json, "base", document_hex(range->address));
    document_put(json, "size", document_number(range->size));
    document_put(json, "offset", lookup ? document_number(range->offset) : json_null());
    document_put(json, "bound", json_boolean(range->unbound_at == 0));
    document_put(json, "handle", document_handle(range->handle));
    document_put(json, "gpu", document_number(range->gpu));
    document_put(json, "bound_at", document_time(range->bound_at));
    document_put(json, "unbound_at", document_time(range->unbound_at));
    document_put(json, "internal", json_boolean(range->internal));
    document_put(json, "internal_object", json_boolean(range->internal_object));
    document_put(json, "memory_handle", document_handle(range->memory_handle));
    document_put(json, "memory_name", document_text(range->memory_name));
    document_put(json, "memory_offset",
                 range->memory_handle ? document_number(range->memory_offset) : json_null());
    return json;
}

static int print_json(const Wire__Addresses *addresses, bool lookup)
{
    json_t *json = json_object();
    json_t *matches = json_array();

    for (size_t i = 0; i < addresses->n_ranges; i++)
        json_array_append_new(matches, range_json(addresses->ranges[i], lookup));
    document_put(json, "matches", matches);
    document_put(json, "omitted", document_number(addresses->omitted));
    document_put(json, "ended", document_time(addresses->ended));
    return document_print(json, stdout);
}

/* As in: VkBuffer 0x55d0c8 "vertices". */
static void print_identity(const char *type, uint64_t handle, const char *name)
{
    printf("%s 0x%" PRIx64, type, handle);
    if (*name)
        printf(" \"%s\"", display_fit(name, DISPLAY_LINE_MAX).text);
}

static void print_match(const Wire__Range *range)
{
    fputs(range->unbound_at ? "\nWas in " : "\nIn ", stdout);
    print_identity(format_object_type(range->type).text, range->handle, range->name);
    puts(range->internal ? ", internal to the driver" : "");

    printf("  offset   0x%" PRIx64 " (%" PRIu64 ") of %s\n", range->offset, range->offset,
           format_size(range->size).text);
    printf("  range    0x%" PRIx64 " to 0x%" PRIx64 " on GPU %" PRIu32 "\n", range->address,
           range->address + range->size - 1, range->gpu);
    if (range->memory_handle) {
        printf("  memory   at 0x%" PRIx64 " in ", range->memory_offset);
        print_identity("VkDeviceMemory", range->memory_handle, range->memory_name);
        putchar('\n');
    }
    printf("  bound    %s\n", format_time(range->bound_at).text);
    if (range->unbound_at) {
        const uint64_t then = (uint64_t)range->unbound_at;
        printf("  unbound  %s, %s ago\n", format_time(range->unbound_at).text,
               format_duration(max_u64(clock_ns(CLOCK_REALTIME), then) - then).text);
    }
}

static void print_matches(const Wire__Addresses *addresses, const Wire__AddressRequest *request)
{
    const bool bound = addresses->n_ranges && !addresses->ranges[0]->unbound_at;

    printf("0x%" PRIx64 " %s %s in process %" PRIu32 ".\n", request->address,
           addresses->ended ? "was" : "is", bound ? "bound" : "not bound", request->pid);
    if (!addresses->n_ranges)
        printf("No recent unbind covers it either. 'vkmemctl addr %" PRIu32 "' lists the map.\n",
               request->pid);
    for (size_t i = 0; i < addresses->n_ranges; i++)
        print_match(addresses->ranges[i]);
}

static int print_map(const Wire__Addresses *addresses)
{
    static const struct table_column columns[] = {
        {"GPU", true, 0},  {"FIRST", true, 0},  {"LAST", true, 0},
        {"SIZE", true, 0}, {"TYPE", false, 14}, {"NAME", false, 12},
    };
    struct table table = {.columns = columns, .column_count = ARRAY_SIZE(columns)};

    if (!addresses->n_ranges) {
        puts("Nothing is bound.");
        return 0;
    }
    for (size_t i = 0; i < addresses->n_ranges; i++) {
        const Wire__Range *range = addresses->ranges[i];
        table_addf(&table, "%" PRIu32, range->gpu);
        table_addf(&table, "0x%" PRIx64, range->address);
        table_addf(&table, "0x%" PRIx64, range->address + range->size - 1);
        table_add(&table, format_size_short(range->size).text);
        table_add(&table, format_object_type(range->type).text);
        if (*range->name)
            table_add(&table, range->name);
        else if (range->internal)
            table_add(&table, "(internal)");
        else
            table_addf(&table, "0x%" PRIx64, range->handle);
    }

    const int error = table_print(&table, stdout);
    table_clear(&table);
    return error;
}

static int print_plain(const Wire__Addresses *addresses, const Wire__AddressRequest *request)
{
    int error = 0;

    if (addresses->ended)
        printf("Process %" PRIu32 " ended at %s. This is the map that it left.\n", request->pid,
               format_time(addresses->ended).text);
    if (request->lookup)
        print_matches(addresses, request);
    else
        error = print_map(addresses);
    if (addresses->omitted)
        printf("and %" PRIu64 " more\n", addresses->omitted);
    return error;
}

static int addr_run(const struct invocation *invocation)
{
    Wire__AddressRequest body = WIRE__ADDRESS_REQUEST__INIT;
    body.pid = (uint32_t)invocation->operands[PID].number;
    body.lookup = invocation->operands[ADDRESS].given;
    body.address = invocation->operands[ADDRESS].number;
    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_ADDRESSES;
    request.addresses = &body;

    Wire__Reply *reply = command_request(invocation, &request);
    if (!reply)
        return EXIT_FAILURE;
    const int error = invocation->json ? print_json(reply->addresses, body.lookup)
                                       : print_plain(reply->addresses, &body);
    connection_reply_free(reply);
    return error ? command_fail("out of memory") : EXIT_SUCCESS;
}

const struct command command_addr = {
    .name = "addr",
    .summary = "Say what lies, or lay, at a GPU address",
    .usage = "[OPTION]... PID [ADDRESS]",
    .description = "After a GPU page fault, give the address from the kernel's log, in its 48-bit\n"
                   "or its sign-extended form. The map of a process that died is kept for a\n"
                   "while. With no ADDRESS, list the whole map.",
    .example = "vkmemctl addr 4242 0x800100203000",
    .operands = {[PID] = {&value_pid}, [ADDRESS] = {&value_address, .optional = true}},
    .json = true,
    .run = addr_run,
};
