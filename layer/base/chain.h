/* Adding to a program's create infos without writing to them: they may be read-only. */
#pragma once

#include <stdbool.h>
#include <vulkan/vulkan.h>

#include <vulkan/vk_layer.h>

enum {
    EXTENSIONS_MAX = 512,
    CHAIN_COPY_SIZE = 2048,
};

struct extension_list {
    uint32_t count;
    const char *names[EXTENSIONS_MAX];
};

struct chain_copy {
    _Alignas(uint64_t) uint8_t bytes[CHAIN_COPY_SIZE];
};

const void *chain_find(const void *chain, VkStructureType type);

/* The loader's structure of that type that links to the next layer. It is meant to be written. */
void *chain_find_link(const void *chain, VkStructureType type);

/*
 * Takes `unwanted` out of `*chain`, by copying the structures before it into `copy`. Fails, and
 * changes nothing, if one of those is of a type whose size the layer does not know.
 */
bool chain_drop(const void **chain, const void *unwanted, struct chain_copy *copy);

bool extensions_contain(const char *const *names, uint32_t count, const char *name);

/* False if there are too many to leave room for the layer's own. */
bool extensions_copy(struct extension_list *list, const char *const *names, uint32_t count);

void extensions_add(struct extension_list *list, const char *name);
