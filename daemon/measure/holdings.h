/* What was alive at some moment, in groups, on its way into a report. */
#pragma once

#include "common/map.h"
#include "daemon/measure/stock.h"

enum {
    GROUP_LIST_MAX = 10000
};

/* Groups, and the largest of them in order. */
struct group_list {
    struct resource_groups groups;
    struct ranking ranking;
};

/* As resource_groups_new(). */
struct group_list group_list_new(struct arena *arena, size_t expected, bool alike);

/* After the last member. Returns false if the slice was over first. */
bool group_list_sort(struct group_list *list, struct slice *slice);

/* Of a sorted list. Each returns how many rows there are, which borrow from the list's arena. */
size_t group_list_report(const struct group_list *list, struct sites *sites,
                         Wire__ResourceGroup ***out, struct arena *arena);
size_t group_list_report_sums(const struct group_list *list, Wire__ResourceSum ***out,
                              struct arena *arena);

/* In groups of what is alike. */
struct holdings {
    struct group_list resources, blocks, dmabufs;
    struct map objects; /* those of several parts that have been counted */
};

/* For about so many items. It is unusable if the arena fails here. */
void holdings_init(struct holdings *holdings, struct arena *arena, size_t expected);

/* Frees what is not in the arena. A zeroed one may be cleared too. */
void holdings_clear(struct holdings *holdings);

/* Adds `size` bytes of an item, and returns it as a member. Only an object's first part counts. */
struct group_member holdings_add(struct holdings *holdings, const struct item *item, uint64_t size);

bool holdings_sort(struct holdings *holdings, struct slice *slice);
Wire__Holdings *holdings_report(const struct holdings *holdings, struct sites *sites,
                                struct arena *arena);
