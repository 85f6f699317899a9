/* Which GPU is which. A GPU is never freed before the ledger, so pointers to it stay good. */
#include "daemon/ledger/core/charge.h"
#include "daemon/ledger/core/state.h"

#include <stdlib.h>
#include <string.h>

struct gpu *gpus_add(struct ledger *ledger, uint32_t id, const struct gpu_info *info)
{
    struct gpu *gpu = calloc(1, sizeof(*gpu));
    if (!gpu)
        return NULL;
    gpu->id = id;
    gpu->info = *info;
    list_init(&gpu->processes);
    list_append(&ledger->gpus, &gpu->link);
    if (id >= ledger->next_gpu_id)
        ledger->next_gpu_id = id + 1;
    return gpu;
}

struct gpu_pool gpu_pool(const struct gpu *gpu)
{
    const struct gpu_totals *totals = &gpu->kernel;
    struct gpu_pool pool = {FIGURE_UNKNOWN, FIGURE_UNKNOWN, FIGURE_UNKNOWN};

    if (totals->known) {
        pool.used = (int64_t)(totals->used + (gpu->info.unified ? totals->host_used : 0));
        pool.size = (int64_t)(totals->size + (gpu->info.unified ? totals->host_size : 0));
        pool.reserved = totals->reserved ? (int64_t)totals->reserved : FIGURE_UNKNOWN;
    } else if (gpu->info.unified && totals->machine_size) {
        pool.size = (int64_t)totals->machine_size;
    }
    return pool;
}

void gpu_set_totals(struct ledger *ledger, struct gpu *gpu, struct gpu_totals totals)
{
    gpu->kernel = totals;

    const int64_t size = gpu_pool(gpu).size;
    if (size > 0 && (uint64_t)size != gpu->info.size) {
        gpu->info.size = (uint64_t)size;
        gpu->generation = ++ledger->generation;
    }
}

static bool has_uuid(const struct gpu_info *info)
{
    static const uint8_t none[UUID_SIZE];
    return memcmp(info->uuid, none, UUID_SIZE) != 0;
}

static bool has_node(const struct gpu_info *info)
{
    return info->drm_primary || info->drm_render;
}

enum likeness {
    LIKENESS_NONE,
    LIKENESS_UUID,
    LIKENESS_PLACE,
};

static enum likeness gpu_likeness(const struct gpu *gpu, const struct gpu_info *info)
{
    const struct gpu_info *known = &gpu->info;
    const bool same_uuid = memcmp(known->uuid, info->uuid, UUID_SIZE) == 0;

    if (known->unplaced || info->unplaced || gpu->retired)
        return known->unplaced && info->unplaced ? LIKENESS_PLACE : LIKENESS_NONE;
    if (known->pci[0] && info->pci[0])
        return strcmp(known->pci, info->pci) == 0 ? LIKENESS_PLACE : LIKENESS_NONE;
    /* Every Vulkan driver for a PCI card gives its address, whereas node numbers are used again. */
    if (has_uuid(known) && has_uuid(info) && !same_uuid && (known->pci[0] || info->pci[0]))
        return LIKENESS_NONE;
    if (has_node(known) && has_node(info)) {
        /* On a board, Vulkan gives the display's primary node with the GPU's render node. */
        if (info->drm_render || known->drm_render ? info->drm_render == known->drm_render
                                                  : info->drm_primary == known->drm_primary)
            return LIKENESS_PLACE;
        /* Nodes may be numbered otherwise after a boot, so those from history rule nothing out. */
        if (gpu->seen)
            return LIKENESS_NONE;
    }
    const bool placed = known->pci[0] || info->pci[0] || has_node(known) || has_node(info);
    return same_uuid && (has_uuid(info) || !placed) ? LIKENESS_UUID : LIKENESS_NONE;
}

static struct gpu *gpus_find(const struct ledger *ledger, const struct gpu_info *info,
                             enum likeness likeness)
{
    list_for_each (struct gpu, gpu, &ledger->gpus, link)
        if (gpu_likeness(gpu, info) == likeness)
            return gpu;
    return NULL;
}

/*
 * History from before PCI addresses knows a GPU by its UUID, and the scanner by its address. When
 * a layer shows that the two are one, it gets its old number back. The number that it had meanwhile
 * is left to `stored`, which has no memory and so ends that number's series in history.
 */
static void gpu_take_number(struct ledger *ledger, struct gpu *gpu, struct gpu *stored)
{
    const uint32_t id = stored->id;

    stored->id = gpu->id;
    stored->info = (struct gpu_info){0};
    memcpy(stored->info.name, gpu->info.name, TEXT_SIZE);
    stored->retired = stored->seen = stored->used.changed = true;
    gpu->id = id;
    gpu->used.changed = true;
    gpu->generation = stored->generation = ++ledger->generation;
    list_for_each (struct process_gpu, process_gpu, &gpu->processes, gpu_link) {
        process_gpu_obtain(process_gpu->process, stored);
        charge_mark_changed(ledger, process_gpu->process);
    }
}

/* Fills in what was not known of who it is. */
static void gpu_learn(struct ledger *ledger, struct gpu *gpu, const struct gpu_info *info)
{
    struct gpu_info *known = &gpu->info;
    const struct gpu_info before = *known;

    if (!has_uuid(known))
        memcpy(known->uuid, info->uuid, UUID_SIZE);
    if (!known->pci[0])
        memcpy(known->pci, info->pci, PCI_SIZE);
    if (has_node(info) && (!has_node(known) || !gpu->seen)) {
        known->drm_primary = info->drm_primary;
        known->drm_render = info->drm_render;
    }
    known->unified = info->unified || (known->unified && gpu->seen);
    if (!gpu->seen || has_uuid(known) != has_uuid(&before) || known->pci[0] != before.pci[0] ||
        has_node(known) != has_node(&before) || known->unified != before.unified)
        gpu->generation = ++ledger->generation;
    gpu->seen = true;
}

struct gpu *gpus_obtain(struct ledger *ledger, const struct gpu_info *info, struct quota *quota,
                        const char **lacking)
{
    struct gpu *gpu = gpus_find(ledger, info, LIKENESS_PLACE);
    struct gpu *namesake = gpus_find(ledger, info, LIKENESS_UUID);

    if (gpu && namesake && !namesake->seen && !has_uuid(&gpu->info))
        gpu_take_number(ledger, gpu, namesake);
    if (!gpu)
        gpu = namesake;
    if (!gpu) {
        const struct cost cost = {.kind = QUOTA_NEW_GPUS, .amount = 1};
        const char *resource = quota ? quota_charge(quota, &ledger->quota, &cost) : NULL;
        if (resource) {
            *lacking = resource;
            return NULL;
        }
        gpu = gpus_add(ledger, ledger->next_gpu_id, info);
    }
    if (gpu)
        gpu_learn(ledger, gpu, info);
    return gpu;
}

struct gpu *gpus_obtain_unplaced(struct ledger *ledger)
{
    static const struct gpu_info info = {.name = "dma-bufs of no known GPU", .unplaced = true};
    return gpus_obtain(ledger, &info, NULL, NULL);
}

/* The first heap of that class that is not among `taken`; with `same_size`, of that size too. */
static int8_t gpu_find_heap(const struct gpu *gpu, const struct gpu_info *info, uint32_t heap,
                            uint32_t taken, bool same_size)
{
    for (uint32_t i = 0; i < gpu->info.heap_count; i++)
        if (!(taken >> i & 1) &&
            gpu->info.heaps[i].device_local == info->heaps[heap].device_local &&
            (!same_size || gpu->info.heaps[i].size == info->heaps[heap].size))
            return (int8_t)i;
    return HEAP_UNKNOWN;
}

/* Programs see heaps in different orders and sizes, so they are matched by class. */
static void gpu_match_heaps(struct ledger *ledger, struct gpu *gpu, const struct gpu_info *info,
                            int8_t heaps[HEAPS_MAX])
{
    uint32_t taken = 0;

    memset(heaps, HEAP_UNKNOWN, HEAPS_MAX);
    for (uint32_t round = 0; round < 2; round++) {
        for (uint32_t i = 0; i < info->heap_count; i++) {
            if (heaps[i] == HEAP_UNKNOWN)
                heaps[i] = gpu_find_heap(gpu, info, i, taken, round == 0);
            if (heaps[i] == HEAP_UNKNOWN && round == 1 && gpu->info.heap_count < HEAPS_MAX) {
                gpu->info.heaps[gpu->info.heap_count] = info->heaps[i];
                heaps[i] = (int8_t)gpu->info.heap_count++;
                gpu->generation = ++ledger->generation;
            }
            if (heaps[i] != HEAP_UNKNOWN)
                taken |= 1U << heaps[i];
        }
    }
}

static bool gpu_is_in_use(const struct gpu *gpu)
{
    uint64_t bytes = 0;

    for (size_t heap = 0; heap < HEAPS_MAX; heap++)
        bytes |= gpu->heaps[heap].value;
    return gpu->devices || bytes;
}

/* Returns whether that changed it. */
static bool text_replace(char known[TEXT_SIZE], const char text[TEXT_SIZE])
{
    const bool is_news = *text && strcmp(known, text) != 0;

    if (is_news)
        memcpy(known, text, TEXT_SIZE);
    return is_news;
}

void gpu_set_identity(struct ledger *ledger, struct gpu *gpu, const struct gpu_info *info)
{
    struct gpu_info *known = &gpu->info;
    bool is_news = info->model && info->model != known->model;

    if (is_news && known->model && !gpu_is_in_use(gpu)) {
        *known = *info;
        memset(gpu->budgets, 0, sizeof(gpu->budgets));
    }
    known->model = info->model ?: known->model;
    /* Only a layer tells of heaps. */
    if (!known->heap_count) {
        is_news |= text_replace(known->name, info->name);
        is_news |= text_replace(known->driver, info->driver);
        if (has_uuid(info) && memcmp(known->uuid, info->uuid, UUID_SIZE) != 0) {
            memcpy(known->uuid, info->uuid, UUID_SIZE);
            is_news = true;
        }
    }
    if (is_news)
        gpu->generation = ++ledger->generation;
}

/* While a GPU is in use its description stands, though a later device may add heaps to it. */
void gpu_describe(struct ledger *ledger, struct gpu *gpu, const struct gpu_info *info,
                  int8_t heaps[HEAPS_MAX])
{
    struct gpu_info *known = &gpu->info;

    if (!gpu_is_in_use(gpu)) {
        bool same = known->heap_count == info->heap_count;
        for (uint32_t i = 0; same && i < info->heap_count; i++)
            same = known->heaps[i].size == info->heaps[i].size &&
                   known->heaps[i].device_local == info->heaps[i].device_local;
        if (!same)
            memset(gpu->budgets, 0, sizeof(gpu->budgets));
        if (!same || strcmp(known->name, info->name) != 0 ||
            strcmp(known->driver, info->driver) != 0)
            gpu->generation = ++ledger->generation;
        memcpy(known->name, info->name, TEXT_SIZE);
        memcpy(known->driver, info->driver, TEXT_SIZE);
        memcpy(known->heaps, info->heaps, sizeof(known->heaps));
        known->heap_count = info->heap_count;
    }
    gpu_match_heaps(ledger, gpu, info, heaps);
}
