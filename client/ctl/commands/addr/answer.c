#include "client/ctl/commands/addr/answer.h"

#include "client/ctl/output/display.h"
#include "client/ctl/output/object_type.h"
#include "client/ctl/output/table.h"
#include "common/format.h"
#include "common/util.h"

#include <inttypes.h>

/* NULL from an old daemon. */
static const Wire__AddressMap *map_of(const Wire__Addresses *addresses, const Wire__Range *range)
{
    return range->map < addresses->n_maps ? addresses->maps[range->map] : NULL;
}

static void put_range(struct emitter *out, const Wire__Range *range,
                      const Wire__Addresses *addresses, const Wire__AddressRequest *request)
{
    const Wire__AddressMap *map = map_of(addresses, range);
    emitter_text(out, "type", object_type_name(range->type).text);
    emitter_text(out, "name", range->name);
    emitter_hex(out, "base", range->address);
    emitter_number(out, "size", range->size, true);
    emitter_number(out, "offset", range->offset, request->lookup && !range->beside);
    emitter_boolean(out, "bound", range->unbound_at == 0, true);
    emitter_handle(out, "handle", range->handle);
    emitter_number(out, "gpu", range->gpu, true);
    emitter_time(out, "bound_at", range->bound_at);
    emitter_time(out, "unbound_at", range->unbound_at);
    emitter_boolean(out, "internal", range->internal, true);
    emitter_boolean(out, "internal_object", range->internal_object, true);
    emitter_handle(out, "memory_handle", range->memory_handle);
    emitter_text(out, "memory_name", range->memory_name);
    emitter_number(out, "memory_offset", range->memory_offset, range->memory_handle);
    emitter_number(out, "pid", map ? map->pid : request->pid, true);
    emitter_text(out, "process", map ? map->name : "");
    emitter_time(out, "ended", map ? map->ended : 0);
}

void answer_put_json(struct emitter *out, const Wire__Addresses *addresses,
                     const Wire__AddressRequest *request)
{
    EMITTER_OBJECTS(out, "matches", addresses->ranges, addresses->n_ranges, put_range, addresses,
                    request);
    emitter_number(out, "omitted", addresses->omitted, true);
    emitter_time(out, "ended", addresses->ended);
    emitter_boolean(out, "hidden", addresses->hidden, true);
    emitter_boolean(out, "changed", addresses->changed, true);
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
    static const char *const openings[2][2] = {{"In", "Was in"},
                                               {"In the same page:", "Was in the same page:"}};

    printf("\n%s ", openings[range->beside][range->unbound_at != 0]);
    print_identity(object_type_name(range->type).text, range->handle, range->name);
    puts(range->internal ? ", internal to the driver" : "");

    if (range->beside)
        printf("  size     %s\n", format_size(range->size).text);
    else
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

static void print_page(const Wire__Addresses *addresses, const Wire__AddressRequest *request)
{
    const uint64_t first = request->address & ~(request->page_size - 1);
    const Wire__AddressMap *current = NULL;

    printf("The page from 0x%" PRIx64 " to 0x%" PRIx64, first, first + request->page_size - 1);
    if (addresses->n_ranges)
        puts(":");
    else if (!request->everywhere)
        printf(" has nothing bound in process %" PRIu32 ", and no recent unbind.\n", request->pid);
    else if (addresses->n_maps)
        printf(" has nothing bound, and no recent unbind, in %s.\n",
               format_plural(addresses->n_maps, "address map", "address maps").text);
    else
        puts(" cannot be looked up: no process has an address map.\n"
             "'vkmemctl doctor' tells which GPUs give one.");

    for (size_t i = 0; i < addresses->n_ranges; i++) {
        const Wire__AddressMap *map = map_of(addresses, addresses->ranges[i]);
        if (map != current && map && request->everywhere)
            printf("\nProcess %" PRIu32 " (%s)%s%s\n", map->pid,
                   display_fit(map->name, DISPLAY_LINE_MAX).text,
                   map->ended ? ", which ended at " : "",
                   map->ended ? format_time(map->ended).text : "");
        current = map;
        print_match(addresses->ranges[i]);
    }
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
        table_add(&table, object_type_name(range->type).text);
        if (*range->name)
            table_add(&table, range->name);
        else if (range->internal)
            table_add(&table, "(internal)");
        else
            table_addf(&table, "0x%" PRIx64, range->handle);
    }

    return table_print(&table, stdout);
}

int answer_print(const Wire__Addresses *addresses, const Wire__AddressRequest *request)
{
    int error = 0;

    if (addresses->ended)
        printf("Process %" PRIu32 " ended at %s. This is the map that it left.\n", request->pid,
               format_time(addresses->ended).text);
    /* An old daemon names no maps, and knows nothing of pages. */
    if (request->page_size && (addresses->n_maps || request->everywhere))
        print_page(addresses, request);
    else if (request->lookup)
        print_matches(addresses, request);
    else
        error = print_map(addresses);
    if (addresses->omitted)
        printf("and %" PRIu64 " more\n", addresses->omitted);
    if (addresses->changed)
        puts("The map changed while it was being read.");
    if (addresses->hidden)
        puts("Other users' maps were not searched. Root and the vkmem group may search them.");
    return error;
}
