#include "daemon/query/addresses.h"

#include "daemon/ledger/record.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    LISTING_MAX = 100000,
    MATCHES_MAX = 2048,
    TYPE_DEVICE_MEMORY = 8, /* VK_OBJECT_TYPE_DEVICE_MEMORY */
    ADDRESS_BITS = 48,
};

struct search {
    const struct past_ranges *past;
    bool lookup;
    uint64_t address;
    struct mapping *found;
    size_t count, capacity;
    uint64_t omitted;
};

/* Kernel logs print 48 bits of an address that a driver may give sign-extended. */
static uint64_t address_shorten(uint64_t address)
{
    const bool extended = address >> (ADDRESS_BITS - 1) == UINT64_MAX >> (ADDRESS_BITS - 1);
    return extended ? address & ((UINT64_C(1) << ADDRESS_BITS) - 1) : address;
}

static uint64_t mapping_offset(const struct mapping *mapping, uint64_t address)
{
    return address_shorten(address) - address_shorten(mapping->address);
}

static void search_offer(struct search *search, const struct mapping *mapping)
{
    if (search->lookup ? mapping_offset(mapping, search->address) >= mapping->extent
                       : mapping->unbound_at != 0)
        return;
    if (search->count < search->capacity)
        search->found[search->count++] = *mapping;
    else
        search->omitted++;
}

static void search_ring(struct search *search, const struct range_ring *ring)
{
    for (uint32_t i = 0; ring && i < ring->count; i++)
        search_offer(search, &ring->mappings[i]);
}

static void search_program(struct search *search, const struct program *program)
{
    process_for_each_record (record, &program->process) {
        if (record->flags & OBJECT_MAPPED) {
            const struct mapping mapping = mapping_of_record(search->past->intake, record);
            search_offer(search, &mapping);
        }
    }
    search_ring(search, past_ranges_find_unbinds(search->past, program));
}

static void search_wreck(struct search *search, const struct wreck *wreck)
{
    for (size_t i = 0; i < wreck->count; i++)
        search_offer(search, &wreck->mappings[i]);
    search_ring(search, wreck->unbinds);
    search->omitted += wreck->omitted;
}

/* A buffer that fills its memory still lies inside it. */
static int inner_first(const struct mapping *a, const struct mapping *b)
{
    if (a->extent != b->extent)
        return compare_u64(a->extent, b->extent);
    return (a->type == TYPE_DEVICE_MEMORY) - (b->type == TYPE_DEVICE_MEMORY);
}

static int in_lookup_order(const void *left, const void *right)
{
    const struct mapping *a = left;
    const struct mapping *b = right;

    if (a->unbound_at == b->unbound_at)
        return inner_first(a, b);
    if (!a->unbound_at || !b->unbound_at)
        return a->unbound_at ? 1 : -1;
    return a->unbound_at > b->unbound_at ? -1 : 1;
}

static int in_listing_order(const void *left, const void *right)
{
    const struct mapping *a = left;
    const struct mapping *b = right;
    return a->address != b->address ? compare_u64(a->address, b->address) : inner_first(b, a);
}

/* The memory that was at this address on its device when a resource was bound. */
static const struct mapping *search_find_memory(const struct search *search,
                                                const struct mapping *resource)
{
    for (size_t i = 0; resource->type != TYPE_DEVICE_MEMORY && i < search->count; i++) {
        const struct mapping *memory = &search->found[i];
        if (memory->type == TYPE_DEVICE_MEMORY && memory->device == resource->device &&
            memory->address <= resource->address && memory->bound_at <= resource->bound_at &&
            (!memory->unbound_at || memory->unbound_at >= resource->bound_at))
            return memory;
    }
    return NULL;
}

static void range_fill(Wire__Range *out, const struct search *search, const struct mapping *mapping)
{
    out->type = mapping->type;
    out->handle = mapping->handle;
    out->name = mapping->name;
    out->gpu = mapping->gpu;
    out->address = mapping->address;
    out->size = mapping->extent;
    out->bound_at = mapping->bound_at;
    out->unbound_at = mapping->unbound_at;
    out->internal = mapping->internal;
    out->internal_object = mapping->internal_object;
    if (!search->lookup)
        return;

    out->offset = mapping_offset(mapping, search->address);
    const struct mapping *memory = search_find_memory(search, mapping);
    if (memory) {
        out->memory_handle = memory->handle;
        out->memory_name = memory->name;
        out->memory_offset = mapping->address - memory->address;
    }
}

/* Searches the live process, or else its wreck. Returns false if it has refused instead. */
static bool addresses_search(struct query *query, struct search *search, Wire__Addresses *out)
{
    const uint32_t pid = query->request->addresses->pid;

    const struct wreck *wreck =
        program_find(query->intake->ledger, pid) ? NULL : past_ranges_find_wreck(search->past, pid);
    if (wreck) {
        if (!query_may_see(query, wreck->uid, pid))
            return false;
        search_wreck(search, wreck);
        out->ended = wreck->ended;
        return true;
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
    search_program(search, program);
    return true;
}

void addresses_answer(const struct past_ranges *past, struct query *query)
{
    const Wire__AddressRequest *request = query->request->addresses;
    struct search search = {
        .past = past,
        .lookup = request->lookup,
        .address = request->address,
        .capacity = request->lookup ? MATCHES_MAX : LISTING_MAX,
    };
    search.found = arena_array(&query->arena, search.capacity, sizeof(*search.found));
    Wire__Addresses *out = arena_message(&query->arena, &wire__addresses__descriptor);
    if (!search.found || !out || !addresses_search(query, &search, out))
        return;

    qsort(search.found, search.count, sizeof(*search.found),
          search.lookup ? in_lookup_order : in_listing_order);
    out->ranges = arena_messages(&query->arena, &wire__range__descriptor, search.count);
    for (size_t i = 0; out->ranges && i < search.count; i++)
        range_fill(out->ranges[out->n_ranges++], &search, &search.found[i]);
    out->omitted = search.omitted;
    query->reply.addresses = out;
}
