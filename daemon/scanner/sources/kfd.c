#include "daemon/scanner/sources/kfd.h"

#include "common/array.h"
#include "common/text.h"
#include "daemon/scanner/base/machine.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#define PROCESSES "/sys/class/kfd/kfd/proc"
#define NODES "/sys/class/kfd/kfd/topology/nodes"

struct kfd_reader {
    struct kfd *kfd;
    struct census *census;
    bool has_nodes;
};

void kfd_clear(struct kfd *kfd)
{
    free(kfd->uses);
    *kfd = (struct kfd){0};
}

/* ---- Reading ---- */

/* The low three bits of a partition's location are its number, and not a PCI function. */
static struct gpu *node_find_card(struct gpus *gpus, const char *name)
{
    char pci[GPU_PCI_SIZE];
    uint64_t domain, location;

    if (!machine_read_number(&domain, "domain ", NODES "/%s/properties", name) ||
        !machine_read_number(&location, "location_id ", NODES "/%s/properties", name))
        return NULL;
    snprintf(pci, sizeof(pci), "%04" PRIx64 ":%02" PRIx64 ":%02" PRIx64 ".0", domain & 0xfffff,
             location >> 8 & 0xff, location >> 3 & 0x1f);
    return gpus_find_pci(gpus, pci);
}

static void kfd_take_node(void *context, const char *name)
{
    const struct kfd_reader *reader = context;
    struct kfd *kfd = reader->kfd;
    struct kfd_node node;
    uint64_t minor;

    /* A CPU is a node too, with an id of 0. */
    if (kfd->node_count == GPUS_MAX ||
        !machine_read_number(&node.id, "", NODES "/%s/gpu_id", name) || !node.id ||
        !machine_read_number(&minor, "drm_render_minor ", NODES "/%s/properties", name))
        return;
    node.render = makedev(DRM_MAJOR, (unsigned)minor);
    node.gpu = gpus_find_node(&reader->census->gpus, node.render);
    if (!node.gpu || node.gpu->is_partition)
        node.gpu = node_find_card(&reader->census->gpus, name);
    if (node.gpu)
        kfd->nodes[kfd->node_count++] = node;
}

static void kfd_take_process(void *context, const char *name)
{
    struct kfd_reader *reader = context;
    struct kfd *kfd = reader->kfd;
    uint64_t pid, bytes;

    if (!text_take_number(&name, &pid) || *name || pid > INT32_MAX)
        return;
    if (!reader->has_nodes) {
        reader->has_nodes = true;
        machine_list(kfd_take_node, reader, "", NODES);
        kfd->refuses = !kfd->node_count;
    }
    for (const struct kfd_node *node = kfd->nodes; node < kfd->nodes + kfd->node_count; node++) {
        if (!machine_read_number(&bytes, "", PROCESSES "/%" PRIu64 "/vram_%" PRIu64, pid,
                                 node->id) ||
            bytes > BYTES_MAX || !array_reserve(kfd->uses, kfd->use_capacity, kfd->use_count + 1))
            continue;
        kfd->uses[kfd->use_count++] = (struct kfd_use){(uint32_t)pid, node, bytes};
        node->gpu->identity.sources |= SOURCE(KFD);
        node->gpu->is_used |= bytes > 0;
        census_holder(reader->census, (uint32_t)pid);
    }
}

void kfd_read(struct kfd *kfd, struct census *census)
{
    kfd->node_count = kfd->use_count = 0;
    kfd->refuses = false;
    machine_list(kfd_take_process, &(struct kfd_reader){kfd, census, false}, "", PROCESSES);
}

/* ---- Correcting fdinfo ---- */

uint64_t kfd_bytes_on(const struct kfd *kfd, uint32_t pid, const struct gpu *gpu)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < kfd->use_count; i++)
        if (kfd->uses[i].pid == pid && (!gpu || kfd->uses[i].node->gpu == gpu))
            sum += kfd->uses[i].bytes;
    return sum;
}

/* What a client has of the memory that KFD calls VRAM. On an APU that lies on the host. */
static uint64_t client_vram(const struct client *client)
{
    const uint64_t *total = client->info.total;

    return total[PLACE(DEVICE)] + total[PLACE(SPILLED)] +
           (gpu_is_unified(client->gpu) ? total[PLACE(HOST)] : 0);
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return max_u64(a, b) - min_u64(a, b);
}

/*
 * A process that also draws may have more clients on the node. ROCm's is the one that comes closest
 * to holding either its own part or all parts, and of two such the larger. NULL if it has none.
 */
static struct client *use_find_client(const struct kfd_use *use, uint64_t all,
                                      const struct holder *holder)
{
    struct client *best = NULL;
    uint64_t best_distance = UINT64_MAX;

    list_for_each (struct claim, claim, &holder->claims, holder_link) {
        if (claim->node != use->node->render || claim->client->owner != holder)
            continue;
        const uint64_t vram = client_vram(claim->client);
        const uint64_t off = min_u64(distance(vram, use->bytes), distance(vram, all));
        if (!best || off < best_distance || (off == best_distance && vram > client_vram(best))) {
            best = claim->client;
            best_distance = off;
        }
    }
    return best;
}

/* Returns how many of those bytes the place did not have. */
static uint64_t info_remove(struct drm_fdinfo *info, Wire__Place place, uint64_t bytes)
{
    const uint64_t removed = min_u64(bytes, info->total[place]);

    info->total[place] -= removed;
    info->shared[place] = min_u64(info->shared[place], info->total[place]);
    return bytes - removed;
}

/*
 * The process has allocated `own` bytes on the client's node, and `others` on the rest. With 50 on
 * each of four cards, `others` is 150, and fdinfo may show:
 *
 *     VRAM 200           all is mapped here          150 are taken off
 *     VRAM 202           and the client draws too    150 are taken off
 *     VRAM 120           a part is mapped here       70 are taken off, unless the client has drawn
 *     VRAM 50, cpu 150   it is mapped across PCI     150 are taken off the host
 *
 * If it has not drawn on a card, all beyond its own is taken off, since that also covers what it
 * has imported from another process, for which KFD counts it.
 */
static void client_remove_others(struct client *client, uint64_t own, uint64_t others)
{
    struct drm_fdinfo *info = &client->info;
    const bool is_card = !gpu_is_unified(client->gpu);
    const uint64_t beyond = excess_u64(client_vram(client), own);
    const uint64_t mapped = info->has_drawn ? (beyond >= others ? others : 0)
                            : is_card       ? beyond
                                            : min_u64(beyond, others);

    uint64_t rest = info_remove(info, PLACE(DEVICE), mapped);
    rest = info_remove(info, PLACE(SPILLED), rest);
    info_remove(info, PLACE(HOST), rest);
    if (is_card && mapped < others && mapped + info->resident_in_cpu >= others)
        info_remove(info, PLACE(HOST), min_u64(info->resident_in_cpu, others));
}

/* A buffer that is mapped on another card passes for shared, and managed memory is in no fdinfo. */
static void client_take_own(struct client *client, uint64_t own, uint64_t others)
{
    struct drm_fdinfo *info = &client->info;

    if (!info->has_drawn) {
        memset(info->shared, 0, sizeof(info->shared));
        info->tells_shared = false;
    } else if (others) {
        info->shared[PLACE(DEVICE)] = excess_u64(info->shared[PLACE(DEVICE)], own);
        info->shared[PLACE(HOST)] = excess_u64(info->shared[PLACE(HOST)], others);
    }
    if (info->tells_spilled && !gpu_is_unified(client->gpu))
        info->total[PLACE(DEVICE)] += excess_u64(own, client_vram(client));
}

void kfd_correct_clients(const struct kfd *kfd, const struct holder *holder)
{
    const uint64_t all = kfd_bytes_on(kfd, holder->pid, NULL);
    uint64_t host_counted = 0;

    for (size_t i = 0; i < kfd->use_count; i++) {
        const struct kfd_use *use = &kfd->uses[i];
        struct client *client = use->pid == holder->pid ? use_find_client(use, all, holder) : NULL;
        if (!client)
            continue;
        client_remove_others(client, use->bytes, all - use->bytes);
        client_take_own(client, use->bytes, all - use->bytes);

        /* ROCm maps its host memory on every GPU too. That counts on the first. */
        const uint64_t host = gpu_is_unified(client->gpu)
                                  ? excess_u64(client_vram(client), use->bytes)
                                  : client->info.total[PLACE(HOST)];
        info_remove(&client->info, PLACE(HOST), min_u64(host, host_counted));
        host_counted = max_u64(host_counted, host);
    }
}
