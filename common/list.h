/* An intrusive, circular, doubly linked list. A head, or a node on no list, points to itself. */
#pragma once

#include "common/util.h"

#include <stdbool.h>

struct list {
    struct list *prev, *next;
};

static inline void list_init(struct list *list)
{
    list->prev = list;
    list->next = list;
}

static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

static inline bool list_is_linked(const struct list *node)
{
    return node->next != node;
}

static inline size_t list_length(const struct list *list)
{
    size_t length = 0;
    for (const struct list *node = list->next; node != list; node = node->next)
        length++;
    return length;
}

static inline void list_append(struct list *list, struct list *node)
{
    node->prev = list->prev;
    node->next = list;
    list->prev->next = node;
    list->prev = node;
}

/* Harmless on a node that is on no list. */
static inline void list_remove(struct list *node)
{
    node->prev->next = node->next;
    node->next->prev = node->prev;
    list_init(node);
}

/* Takes the first node off a list that is not empty. */
static inline struct list *list_shift(struct list *list)
{
    struct list *node = list->next;
    list->next = node->next;
    list->next->prev = list;
    list_init(node);
    return node;
}

/* Declares `item`, a `type *`. The body may remove or free that item, but no other. */
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are a type and a name
#define list_for_each(type, item, head, member)                                                    \
    for (type *item = container_of((head)->next, type, member), *item##_next = NULL;               \
         &item->member != (head) &&                                                                \
         (item##_next = container_of(item->member.next, type, member), true);                      \
         item = item##_next)
// NOLINTEND(bugprone-macro-parentheses)
