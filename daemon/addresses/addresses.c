/*
 * An answer is built in slices, in four stages: choose the maps, copy what matches out of each, put
 * that in order, and pack it. A map is a live program's records, or else its saved map.
 */
#include "daemon/addresses/addresses.h"

#include "daemon/query/ranking.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    LISTING_MAX = 100000,
    MATCHES_MAX = 2048,
    ROWS_SIZE_MAX = 8 * 1024 * 1024,
    ADDRESS_BITS = 48,
    FIELD_RANGES = 1,
    STEPS_PER_MAP = 256,
    STEPS_PER_ROW = 16,
};

struct found_range {
    struct mapping mapping; /* its name is in the query's arena */
    uint32_t map;
    bool beside, second_best; /* the latter: beside an address that is exact to the byte */
};

struct search {
    const struct saved_maps *saved;
    const Wire__AddressRequest *request;
    struct query *query;
    uint64_t first, span;  /* the addresses that a lookup is about */
    const struct gpu *gpu; /* NULL: any. GPUs last as long as the ledger */
    Wire__Addresses *out;
    uint64_t *tokens; /* of the programs in out->maps */

    /* The map that is being read. */
    size_t map, count_before;
    uint64_t omitted_before, cursor, generation;

    struct found_range *matches;
    size_t count, capacity;
    struct ranking order; /* of a listing */
    size_t packed;
};

/* Kernel logs print 48 bits of an address that a driver may give sign-extended. */
static uint64_t address_shorten(uint64_t address)
{
    const bool extended = address >> (ADDRESS_BITS - 1) == UINT64_MAX >> (ADDRESS_BITS - 1);
    return extended ? address & ((UINT64_C(1) << ADDRESS_BITS) - 1) : address;
}

static uint64_t offset_in(uint64_t base, uint64_t address)
{
    return address_shorten(address) - address_shorten(base);
}

/* ---- Choosing the maps ---- */

static void search_add_map(struct search *search, uint32_t pid, uint32_t uid, const char *name,
                           uint64_t token)
{
    Wire__AddressMap *map = search->out->maps[search->out->n_maps];

    map->pid = pid;
    map->uid = uid;
    map->name = arena_string(&search->query->arena, name);
    search->tokens[search->out->n_maps++] = token;
}

static void search_add_saved_map(struct search *search, const struct saved_map *saved_map)
{
    search->out->maps[search->out->n_maps]->ended = saved_map->ended;
    search_add_map(search, saved_map->pid, saved_map->uid, saved_map->name, saved_map->token);
}

static bool search_make_room(struct search *search, size_t maps)
{
    search->out->maps = arena_messages(&search->query->arena, &wire__address_map__descriptor, maps);
    search->tokens = arena_array(&search->query->arena, maps, sizeof(*search->tokens));
    return search->out->maps && search->tokens;
}

/* The latest saved maps come first: after a fault, that is where the answer usually is. */
static bool search_choose_all(struct search *search, const struct query *query)
{
    const struct ledger *ledger = query->intake->ledger;
    const struct list *maps = &search->saved->maps;
    const struct peer *peer = &query->connection->peer;
    if (!search_make_room(search, ledger_status(ledger).process_count + list_length(maps) + 1))
        return false;

    for (const struct list *node = maps->prev; node != maps; node = node->prev) {
        const struct saved_map *saved_map = container_of(node, struct saved_map, link);
        if (peer_may_see(peer, saved_map->uid))
            search_add_saved_map(search, saved_map);
        else
            search->out->hidden = true;
    }
    ledger_for_each_process (process, ledger) {
        const struct program *program = program_of(process);
        if (program_has_addresses(program) && peer_may_see(peer, program->uid))
            search_add_map(search, program->pid, program->uid, program->name, program->token);
        else if (program_has_addresses(program))
            search->out->hidden = true;
    }
    return true;
}

/* The live process, or else its saved map. Returns false if it has refused instead. */
static bool search_choose_one(struct search *search, struct query *query)
{
    const uint32_t pid = search->request->pid;
    const struct saved_map *saved_map =
        program_find(query->intake->ledger, pid) ? NULL : saved_maps_find(search->saved, pid, NULL);

    if (!search_make_room(search, 1))
        return false;
    if (saved_map) {
        search_add_saved_map(search, saved_map);
        return query_may_see(query, saved_map->uid, pid);
    }

    const struct program *program = query_find_program(query, pid);
    if (!program)
        return false;
    if (!program_has_addresses(program)) {
        query_refuse(query, WIRE__STATUS__STATUS_UNSUPPORTED,
                     "process %" PRIu32 " has no address map: its driver does not offer "
                     "VK_EXT_device_address_binding_report, or it runs with VKMEM_ADDRESSES=0",
                     pid);
        return false;
    }
    search_add_map(search, pid, program->uid, program->name, program->token);
    return true;
}

/* ---- Reading them ---- */

static bool search_wants(const struct search *search, uint64_t address, uint64_t extent)
{
    return !search->request->lookup || offset_in(address, search->first) < extent ||
           (extent && offset_in(search->first, address) < search->span);
}

static void search_offer(struct search *search, const struct mapping *mapping, struct slice *slice)
{
    const Wire__AddressRequest *request = search->request;

    if (!search_wants(search, mapping->address, mapping->extent) ||
        (search->gpu && gpu_status(search->gpu).id != mapping->gpu))
        return;
    if (search->count == search->capacity) {
        search->out->omitted++;
        return;
    }
    struct found_range *match = &search->matches[search->count++];
    *match = (struct found_range){.mapping = *mapping, .map = (uint32_t)search->map};
    match->mapping.name = arena_string(&search->query->arena, mapping->name ? mapping->name : "");
    match->beside =
        request->lookup && offset_in(mapping->address, request->address) >= mapping->extent;
    match->second_best = match->beside && request->address != search->first;
    slice_spend(slice, STEPS_PER_ROW);
}

static void search_read_unbinds(struct search *search, const struct unbinds *unbinds,
                                struct slice *slice)
{
    for (size_t i = 0; unbinds && search->request->lookup && i < unbinds->count; i++) {
        search_offer(search, &unbinds->mappings[i], slice);
        slice_spend(slice, 1);
    }
}

/* This and the next return false if the slice was over first. */
static bool search_read_program(struct search *search, const struct program *program,
                                struct slice *slice)
{
    const struct process *process = program->process;

    if (!search->cursor)
        search->generation = process_status(process).record_generation;
    search->out->changed |= search->generation != process_status(process).record_generation;
    for (const struct record *record; (record = records_next(process, &search->cursor));) {
        if ((record->flags & OBJECT_MAPPED) &&
            search_wants(search, record->address, record->extent)) {
            const struct mapping mapping = mapping_of_record(search->saved->intake, record);
            search_offer(search, &mapping, slice);
        }
        if (slice_spend(slice, 1))
            return false;
    }
    search_read_unbinds(search, saved_maps_find_unbinds(search->saved, program), slice);
    return true;
}

static bool search_read_saved_map(struct search *search, const struct saved_map *saved_map,
                                  struct slice *slice)
{
    while (search->cursor < saved_map->count) {
        search_offer(search, &saved_map->mappings[search->cursor++], slice);
        if (slice_spend(slice, 1))
            return false;
    }
    search_read_unbinds(search, &saved_map->unbinds, slice);
    search->out->omitted += saved_map->omitted;
    return true;
}

static bool search_read_map(struct search *search, struct slice *slice)
{
    Wire__AddressMap *map = search->out->maps[search->map];
    const uint64_t *token = &search->tokens[search->map];
    const struct program *program = program_find(search->saved->intake->ledger, map->pid);
    const bool is_live = program && program->token == *token && program->uid == map->uid;
    const struct saved_map *saved_map =
        is_live ? NULL : saved_maps_find(search->saved, map->pid, token);

    /* It only lost its connection for a while, and is searched as a live one. */
    if (is_live && map->ended && search->request->everywhere)
        return true;
    if (!is_live && (!saved_map || saved_map->uid != map->uid)) {
        search->out->changed = true;
        return true;
    }
    /* A program that has ended since the last slice is read anew, from its saved map. */
    const int64_t ended = is_live ? 0 : saved_map->ended;
    if (map->ended != ended) {
        map->ended = ended;
        search->cursor = 0;
        search->count = search->count_before;
        search->out->omitted = search->omitted_before;
    }
    if (search->request->everywhere && !search->request->lookup)
        return true;
    return is_live ? search_read_program(search, program, slice)
                   : search_read_saved_map(search, saved_map, slice);
}

static bool search_read(struct search *search, struct slice *slice)
{
    for (; search->map < search->out->n_maps; search->map++) {
        if (slice_spend(slice, STEPS_PER_MAP) || !search_read_map(search, slice))
            return false;
        search->cursor = 0;
        search->count_before = search->count;
        search->omitted_before = search->out->omitted;
    }
    return true;
}

/* ---- Ordering and packing ---- */

/* For putting the innermost first: memory counts as broader than a buffer that fills it. */
static uint64_t mapping_breadth(const struct mapping *mapping)
{
    return min_u64(mapping->extent, INT64_MAX) << 1 | (mapping->type == TYPE_MEMORY);
}

static int in_lookup_order(const void *left, const void *right)
{
    const struct found_range *a = left;
    const struct found_range *b = right;
    /* Less 1, a range that is still bound comes out as the latest. */
    const uint64_t a_until = (uint64_t)a->mapping.unbound_at - 1;
    const uint64_t b_until = (uint64_t)b->mapping.unbound_at - 1;

    return compare_u64(a->map, b->map)
               ?: compare_u64(a->second_best, b->second_best)
               ?: compare_u64(b_until, a_until)
               ?: compare_u64(mapping_breadth(&a->mapping), mapping_breadth(&b->mapping))
               ?: compare_u64(a->mapping.address, b->mapping.address);
}

static bool search_sort(struct search *search, struct slice *slice)
{
    if (search->request->lookup) {
        if (!search->packed)
            qsort(search->matches, search->count, sizeof(*search->matches), in_lookup_order);
        return true;
    }
    while (search->order.offered < search->count) {
        const uint64_t index = search->order.offered;
        const struct mapping *mapping = &search->matches[index].mapping;
        ranking_offer(&search->order,
                      (struct rank){~mapping->address, ~mapping_breadth(mapping), index});
        if (slice_spend(slice, STEPS_PER_ROW))
            return false;
    }
    return ranking_sort(&search->order, slice);
}

/* The memory that was at its address on its device when a resource was bound. */
static const struct mapping *search_find_memory(const struct search *search,
                                                const struct mapping *resource)
{
    for (size_t i = 0; resource->type != TYPE_MEMORY && i < search->count; i++) {
        const struct mapping *memory = &search->matches[i].mapping;
        if (memory->type == TYPE_MEMORY && memory->device == resource->device &&
            resource->address - memory->address < memory->extent &&
            memory->bound_at <= resource->bound_at &&
            (!memory->unbound_at || memory->unbound_at >= resource->bound_at))
            return memory;
    }
    return NULL;
}

static void search_pack_match(struct search *search, const struct found_range *match)
{
    const struct mapping *mapping = &match->mapping;
    const bool lookup = search->request->lookup;
    const struct mapping *memory = lookup ? search_find_memory(search, mapping) : NULL;
    Wire__Range out = WIRE__RANGE__INIT;

    out.type = mapping->type;
    out.handle = mapping->handle;
    out.name = mapping->name;
    out.gpu = mapping->gpu;
    out.address = mapping->address;
    out.size = mapping->extent;
    out.bound_at = mapping->bound_at;
    out.unbound_at = mapping->unbound_at;
    out.internal = mapping->internal;
    out.internal_object = mapping->internal_object;
    out.map = match->map;
    out.beside = match->beside;
    if (lookup && !match->beside)
        out.offset = offset_in(mapping->address, search->request->address);
    if (memory) {
        out.memory_handle = memory->handle;
        out.memory_name = memory->name;
        out.memory_offset = mapping->address - memory->address;
    }
    query_add_row(search->query, FIELD_RANGES, &out.base);
}

static bool search_pack(struct search *search, struct slice *slice)
{
    const bool lookup = search->request->lookup;
    const size_t count = lookup ? search->count : search->order.count;

    while (search->packed < count && search->query->rows.size < ROWS_SIZE_MAX) {
        const size_t index = lookup ? search->packed : search->order.ranks[search->packed].item;
        search_pack_match(search, &search->matches[index]);
        search->packed++;
        if (slice_spend(slice, STEPS_PER_ROW + (lookup ? (uint32_t)count / 4 : 0)))
            return false;
    }
    return true;
}

/* NULL if it has refused, or memory has run out. */
static struct search *search_begin(const struct saved_maps *saved, struct query *query)
{
    const Wire__AddressRequest *request = query->request->addresses;
    const uint64_t span = max_u64(request->page_size, 1);
    const uint32_t capacity = request->lookup ? MATCHES_MAX : LISTING_MAX;

    if (span & (span - 1)) {
        query_refuse(query, WIRE__STATUS__STATUS_FAILED, "a page's size must be a power of two");
        return NULL;
    }
    struct search *search = arena_array(&query->arena, 1, sizeof(*search));
    if (!search)
        return NULL;
    query->progress = search;
    *search = (struct search){
        .saved = saved,
        .request = request,
        .query = query,
        .first = request->address & ~(span - 1),
        .span = span,
        .out = arena_message(&query->arena, &wire__addresses__descriptor),
        .matches = arena_array(&query->arena, capacity, sizeof(*search->matches)),
        .capacity = capacity,
        .order = ranking_new(&query->arena, 0, capacity),
    };

    ledger_for_each_gpu (gpu, query->intake->ledger)
        if (*request->pci && strcmp(gpu_status(gpu).info->pci, request->pci) == 0)
            search->gpu = gpu;
    const bool chosen =
        !query->arena.failed &&
        (request->everywhere ? search_choose_all(search, query) : search_choose_one(search, query));
    return chosen ? search : NULL;
}

/* The map of a program that has ended is whole only after its sweep. */
static bool query_awaits_sweep(const struct query *query)
{
    const Wire__AddressRequest *request = query->request->addresses;

    list_for_each (const struct program, program, &query->intake->sweeps, sweep_link)
        if (request->everywhere
                ? !query->progress && peer_may_see(&query->connection->peer, program->uid)
                : program->pid == request->pid)
            return true;
    return false;
}

void addresses_answer(const struct saved_maps *saved, struct query *query)
{
    query->unfinished = query_awaits_sweep(query);
    if (query->unfinished)
        return;

    struct slice slice = slice_begin();
    struct search *search = query->progress ? query->progress : search_begin(saved, query);
    if (!search)
        return;

    query->unfinished = !(search_read(search, &slice) && search_sort(search, &slice) &&
                          search_pack(search, &slice));
    if (query->unfinished)
        return;

    Wire__Addresses *out = search->out;
    out->omitted += search->count - search->packed;
    if (!search->request->everywhere)
        out->ended = out->maps[0]->ended;

    query_send_rows(query, &out->base);
}
