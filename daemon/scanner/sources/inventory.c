#include "daemon/scanner/sources/inventory.h"

#include "daemon/scanner/sources/bufinfo.h"

#include <stdio.h>
#include <sys/stat.h>

/* The kernel always gives it this inode. */
#define FIRST_PID_NAMESPACE 0xEFFFFFFCU

struct known_dmabuf {
    struct map_entry entry;
    struct buffer buffer;
    uint64_t listing;      /* the last that had it; 0: none */
    uint64_t held_at;      /* the last sample that found a holder */
    uint64_t unheld_since; /* the first of the samples since then */
    bool is_unheld;        /* every process has been searched since `unheld_since` */
};

/* NULL without memory. */
static struct known_dmabuf *inventory_learn(struct inventory *inventory,
                                            const struct buffer *buffer)
{
    struct known_dmabuf *known = map_obtain(&inventory->dmabufs, buffer->inode, sizeof(*known));
    if (!known)
        return NULL;

    /* Not every source tells its device, and a handle's GPU and place are its holder's business. */
    const uint64_t node = buffer->node ?: known->buffer.node;
    known->buffer = *buffer;
    known->buffer.node = node;
    known->buffer.gpu = known->buffer.place = 0;
    known->buffer.has_handle = known->buffer.imported = false;
    return known;
}

/* Returns a digest of the buffers' counts of references. */
static uint64_t inventory_read(struct inventory *inventory, struct census *census,
                               struct iterator *iterator)
{
    struct buffers list = {0};
    uint64_t digest = 0;

    inventory->listings++;
    inventory->has_list =
        (iterator && iterator_list_dmabufs(iterator, census, &list)) || bufinfo_read(&list);
    inventory->is_whole = inventory->has_list && !list.overflowed;
    for (size_t i = 0; i < list.count; i++) {
        struct known_dmabuf *known = inventory_learn(inventory, &list.items[i]);
        if (known)
            known->listing = inventory->listings;
        inventory->is_whole &= known != NULL;
        digest += hash_mix(hash_mix(0, list.items[i].inode), list.items[i].references);
    }
    buffers_clear(&list);
    return digest;
}

void inventory_list(struct inventory *inventory, struct census *census, struct iterator *iterator)
{
    inventory->last_digest = inventory->digest;
    inventory->digest = inventory_read(inventory, census, iterator);
}

static bool inventory_lists(const struct inventory *inventory, const struct known_dmabuf *known)
{
    return known->listing == inventory->listings;
}

static void inventory_take_held(struct inventory *inventory, const struct buffers *held,
                                uint64_t holder, uint64_t now)
{
    for (size_t i = 0; i < held->count; i++) {
        struct known_dmabuf *known = inventory_learn(inventory, &held->items[i]);
        if (known)
            known->held_at = now;
        inventory->digest += hash_mix(hash_mix(1, holder), held->items[i].inode);
    }
}

/*
 * Each mapping is a reference. So is each descriptor, which is why those must be the same too, and
 * so is one in a socket, which cannot be watched.
 */
bool inventory_take_census(struct inventory *inventory, const struct census *census)
{
    map_for_each (struct holder, holder, &census->holders)
        inventory_take_held(inventory, &holder->buffers, holder->pid, census->began);
    map_for_each (struct client, client, &census->clients)
        inventory_take_held(inventory, &client->handles, client->entry.key, census->began);
    return !inventory->is_whole || inventory->has_unheld ||
           inventory->digest != inventory->last_digest;
}

bool inventory_is_empty(const struct inventory *inventory)
{
    return inventory->is_whole && map_is_empty(&inventory->dmabufs);
}

bool inventory_take_mapping(struct inventory *inventory, const struct census *census,
                            struct buffer *mapped)
{
    struct known_dmabuf *known = map_find(&inventory->dmabufs, mapped->inode);

    if (inventory->is_whole &&
        (!known || (!inventory_lists(inventory, known) && known->held_at != census->began)))
        return false;
    /* With no list and no descriptor, all that is known is how much of it is mapped. */
    if (!known || (!known->buffer.exporter[0] && mapped->size > known->buffer.size))
        known = inventory_learn(inventory, mapped);
    if (known) {
        known->held_at = census->began;
        *mapped = known->buffer;
    }
    return true;
}

static bool census_is_in_container(const struct census *census)
{
    char path[sizeof(census->proc) + 16];
    struct stat status;

    snprintf(path, sizeof(path), "%s/self/ns/pid", census->proc);
    return stat(path, &status) == 0 && status.st_ino != FIRST_PID_NAMESPACE;
}

/* Whether a buffer with no holder in the census is sure to have none. */
static Wire__UnheldState census_rule_out_holders(const struct census *census, bool reads_all_users)
{
    if (!reads_all_users || census_is_in_container(census))
        return UNHELD(PARTIAL);
    if (census->has_silent_client)
        return UNHELD(NO_HANDLES);
    map_for_each (struct client, client, &census->clients) {
        if (list_is_empty(&client->claims))
            continue;
        if (!client->has_table)
            return UNHELD(NO_HANDLES);
        if (!client->table.is_whole || client->handles.overflowed)
            return UNHELD(INCOMPLETE);
    }
    map_for_each (struct holder, holder, &census->holders)
        if (holder->incomplete || holder->buffers.overflowed)
            return UNHELD(INCOMPLETE);
    return UNHELD(KNOWN);
}

static bool dmabuf_is_newly_unheld(const struct known_dmabuf *known, const struct census *census)
{
    return known->unheld_since && !known->is_unheld &&
           known->unheld_since <= census->searched_since;
}

/* Forgets the buffers that have gone. Returns how many of the others have no holder. */
static size_t inventory_sort_out(struct inventory *inventory, const struct census *census)
{
    size_t count = 0;

    map_for_each (struct known_dmabuf, known, &inventory->dmabufs) {
        if (known->held_at == census->began) {
            known->unheld_since = 0;
            known->is_unheld = false;
        } else if (inventory_lists(inventory, known)) {
            known->unheld_since = known->unheld_since ?: census->began;
            count++;
        } else {
            map_remove(&inventory->dmabufs, known->entry.key);
        }
    }
    return count;
}

void inventory_settle(struct inventory *inventory, struct census *census, struct iterator *iterator,
                      bool reads_all_users)
{
    const size_t count = inventory_sort_out(inventory, census);
    bool has_news = false;

    inventory->awaits_search = inventory->has_unheld = false;
    census->unheld_state = !inventory->has_list   ? UNHELD(UNLISTED)
                           : !inventory->is_whole ? UNHELD(INCOMPLETE)
                           : count                ? census_rule_out_holders(census, reads_all_users)
                                                  : UNHELD(KNOWN);
    if (census->unheld_state != UNHELD(KNOWN))
        return;

    /* Its holder may just have freed it, between the listing and the search. */
    map_for_each (struct known_dmabuf, known, &inventory->dmabufs)
        has_news |= dmabuf_is_newly_unheld(known, census);
    if (has_news)
        inventory_read(inventory, census, iterator);

    map_for_each (struct known_dmabuf, known, &inventory->dmabufs) {
        known->is_unheld |=
            dmabuf_is_newly_unheld(known, census) && inventory_lists(inventory, known);
        if (inventory->is_whole && !inventory_lists(inventory, known))
            continue;
        inventory->awaits_search |= known->unheld_since && !known->is_unheld;
        if (known->is_unheld)
            buffers_add(&census->unheld, &known->buffer);
    }
    buffers_settle(&census->unheld);
    inventory->has_unheld = census->unheld.count > 0;
    /* Beside others, a buffer that awaits the search only makes the figure late. */
    if (inventory->awaits_search && !census->unheld.count)
        census->unheld_state = UNHELD(INCOMPLETE);
}
