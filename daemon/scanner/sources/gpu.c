#include "daemon/scanner/sources/gpu.h"

#include "common/hash.h"
#include "common/text.h"
#include "common/util.h"
#include "daemon/scanner/base/machine.h"

#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <systemd/sd-hwdb.h>

/* NVIDIA's driver keeps an idle timer of its own, which sysfs does not show. */
#define HIDDEN_TIMER_REST (30 * NS_PER_S)

#define INTEL_INTEGRATED_PCI "0000:00:02.0"

/*
 * Drivers whose fdinfo is known to leave a sleeping GPU alone, as that of every GPU off the PCI bus
 * is. xe's wakes it, and any other's might.
 */
static const char *const quiet_drivers[] = {
    "amdgpu", "amdxdna",  "i915",    "intel_vpu", "msm", "nouveau",
    "nvidia", "panfrost", "panthor", "radeon",    "v3d", "virtio_gpu",
};

/* The names of nodes in /sys/class, each of which is followed by the node's minor number. */
static const struct {
    const char *class, *name;
    unsigned major;
    bool is_render;
} node_kinds[] = {
    {"drm", "card", DRM_MAJOR, false},
    {"drm", "renderD", DRM_MAJOR, true},
    {"accel", "accel", ACCEL_MAJOR, false},
};

bool gpu_has_driver(const struct gpu *gpu, const char *driver)
{
    return strcmp(gpu->identity.driver, driver) == 0;
}

bool gpu_is_unified(const struct gpu *gpu)
{
    const struct gpu_identity *identity = &gpu->identity;

    /* A card's fdinfo has a region of VRAM even for a client that uses none. */
    return identity->is_integrated || (identity->shows_host && !identity->shows_device);
}

bool gpu_wakes_for_fdinfo(const struct gpu *gpu)
{
    for (size_t i = 0; i < ARRAY_SIZE(quiet_drivers); i++)
        if (gpu_has_driver(gpu, quiet_drivers[i]))
            return false;
    return gpu->pci[0];
}

/* ---- What a GPU is ---- */

/* Only an APU has a sensor for the voltage of its northbridge. */
static void gpu_look_for_northbridge(void *context, const char *monitor)
{
    struct gpu *gpu = context;

    gpu->identity.is_integrated |= machine_has("%s/hwmon/%s/in1_label", gpu->folder, monitor);
}

static void gpu_look_up_name(struct gpu *gpu, const char *modalias)
{
    sd_hwdb *database = NULL;
    const char *name = gpu->identity.driver;

    if (gpu->pci[0] && sd_hwdb_new(&database) >= 0)
        sd_hwdb_get(database, modalias, "ID_MODEL_FROM_DATABASE", &name);
    snprintf(gpu->identity.name, sizeof(gpu->identity.name), "%s", name);
    sd_hwdb_unref(database);
}

static void gpu_read_identity(struct gpu *gpu)
{
    const struct machine_text bound = machine_link_name("%s/driver", gpu->folder);
    const struct machine_text modalias = machine_read("", "%s/modalias", gpu->folder);
    const char *driver = bound.text;

    const uint64_t model =
        hash_bytes(hash_bytes(0, driver, strlen(driver)), modalias.text, strlen(modalias.text)) | 1;
    if (model == gpu->identity.model || (gpu->identity.model && !*driver))
        return;

    /* These two are drivers of a bus, which stand between the device and its DRM driver. */
    if (strcmp(driver, "virtio-pci") == 0)
        driver = "virtio_gpu";
    else if (!*driver || strcmp(driver, "faux_driver") == 0)
        driver = basename(gpu->folder);
    gpu->totals = (struct gpu_totals){0};
    gpu->identity = (struct gpu_identity){.model = model};
    snprintf(gpu->identity.driver, sizeof(gpu->identity.driver), "%.31s", driver);
    gpu_look_up_name(gpu, modalias.text);
    gpu->identity.is_integrated =
        !gpu->pci[0] || (strcmp(gpu->pci, INTEL_INTEGRATED_PCI) == 0 &&
                         (gpu_has_driver(gpu, "i915") || gpu_has_driver(gpu, "xe")));
}

/* ---- Finding GPUs ---- */

static struct gpu *gpus_add(struct gpus *gpus)
{
    struct gpu *gpu = gpus->count < GPUS_MAX ? calloc(1, sizeof(*gpu)) : NULL;
    if (gpu) {
        gpus->items[gpus->count++] = gpu;
        gpu->number = (uint8_t)gpus->count;
    }
    return gpu;
}

struct gpu *gpus_find_pci(struct gpus *gpus, const char *pci)
{
    for (size_t i = 0; i < gpus->count; i++)
        if (strcmp(gpus->items[i]->pci, pci) == 0)
            return gpus->items[i];

    struct gpu *gpu = gpus_add(gpus);
    if (gpu)
        snprintf(gpu->pci, sizeof(gpu->pci), "%s", pci);
    return gpu;
}

/* `folder` is the device's own, with no link in it. NULL if it is empty. */
static struct gpu *gpus_find_device(struct gpus *gpus, const char *folder)
{
    const char *name = basename(folder);

    for (size_t i = 0; i < gpus->count; i++)
        if (gpus->items[i]->folder && strcmp(gpus->items[i]->folder, folder) == 0)
            return gpus->items[i];

    char *copy = *folder ? strdup(folder) : NULL;
    if (!copy)
        return NULL;
    const bool is_pci = strcmp(machine_link_name("%s/subsystem", folder).text, "pci") == 0;
    struct gpu *gpu = is_pci ? gpus_find_pci(gpus, name) : gpus_add(gpus);
    if (!gpu) {
        free(copy);
        return NULL;
    }
    free(gpu->folder);
    gpu->folder = copy;
    gpu->is_partition = text_take(&name, "amdgpu_xcp");
    return gpu;
}

struct gpu *gpus_find_uuid(struct gpus *gpus, const uint8_t uuid[GPU_UUID_SIZE])
{
    for (size_t i = 0; i < gpus->count; i++) {
        const struct gpu_identity *identity = &gpus->items[i]->identity;
        if (identity->has_uuid && memcmp(identity->uuid, uuid, GPU_UUID_SIZE) == 0)
            return gpus->items[i];
    }
    struct gpu *gpu = gpus_add(gpus);
    if (gpu) {
        memcpy(gpu->identity.uuid, uuid, GPU_UUID_SIZE);
        gpu->identity.has_uuid = true;
    }
    return gpu;
}

struct gpu *gpus_find_node(const struct gpus *gpus, dev_t node)
{
    for (size_t i = 0; node && i < gpus->count; i++)
        if (gpus->items[i]->primary == node || gpus->items[i]->render == node)
            return gpus->items[i]->card ?: gpus->items[i];
    return NULL;
}

/* Connectors such as card0-DP-1 lie beside the nodes. */
static void gpus_take_node(void *context, const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(node_kinds); i++) {
        const char *rest = name;
        uint64_t minor;
        if (!text_take(&rest, node_kinds[i].name) || !text_take_number(&rest, &minor) || *rest)
            continue;

        struct gpu *gpu = gpus_find_device(
            context, machine_real_path("/sys/class/%s/%s/device", node_kinds[i].class, name).text);
        if (!gpu)
            return;
        gpu->is_present = true;
        *(node_kinds[i].is_render ? &gpu->render : &gpu->primary) =
            makedev(node_kinds[i].major, (unsigned)minor);
    }
}

/* These are shown before NVML has answered, so that their numbers do not depend on when it does. */
static void gpus_take_nvidia(void *context, const char *name)
{
    if (!strchr(name, ':'))
        return;

    struct gpu *gpu =
        gpus_find_device(context, machine_real_path("/sys/bus/pci/devices/%s", name).text);
    if (gpu)
        gpu->is_present = gpu->is_used = true;
}

static int gpu_compare(const void *left, const void *right)
{
    const struct gpu *a = *(const struct gpu *const *)left, *b = *(const struct gpu *const *)right;

    if (!a->pci[0] || !b->pci[0])
        return a->pci[0] ? -1 : b->pci[0] ? 1 : a->number - b->number;
    /* The digits are hexadecimal, and only a domain can have more of them than usual. */
    return compare_u64(strlen(a->pci), strlen(b->pci)) ?: strcmp(a->pci, b->pci);
}

void gpus_sort(const struct gpus *gpus, const struct gpu *sorted[GPUS_MAX])
{
    memcpy(sorted, gpus->items, gpus->count * sizeof(*sorted));
    qsort(sorted, gpus->count, sizeof(*sorted), gpu_compare);
}

/* ---- How a GPU is doing ---- */

/* Whether it has slept yet tells nothing, as NVML keeps it awake. So its driver is asked, once. */
static void gpu_read_nvidia_power(struct gpu *gpu)
{
    if (gpu->identity.has_told_power || gpu->is_asleep)
        return;

    const struct machine_text status =
        machine_read("Runtime D3 status:", "/proc/driver/nvidia/gpus/%s/power", gpu->pci);
    const char *rest = status.text;
    gpu->identity.has_told_power = *rest && *rest != '?'; /* until the GPU has first been opened */
    gpu->identity.is_made_to_sleep = text_take(&rest, "Enabled");
}

static uint64_t gpu_read_rest(const struct gpu *gpu)
{
    const bool is_nvidia = gpu_has_driver(gpu, "nvidia");
    uint64_t slept_ms, delay_ms;

    if ((!is_nvidia && !gpu_has_driver(gpu, "xe")) ||
        strcmp(machine_read("", "%s/power/control", gpu->folder).text, "auto") != 0)
        return 0;
    /* Many desktop cards are allowed to sleep, and never do. */
    if (!gpu->identity.is_made_to_sleep &&
        (!machine_read_number(&slept_ms, "", "%s/power/runtime_suspended_time", gpu->folder) ||
         !slept_ms))
        return 0;
    if (is_nvidia ||
        !machine_read_number(&delay_ms, "", "%s/power/autosuspend_delay_ms", gpu->folder))
        return HIDDEN_TIMER_REST;
    return min_u64(2 * delay_ms * NS_PER_MS + NS_PER_S / 2, HIDDEN_TIMER_REST);
}

static void gpu_read_power(struct gpu *gpu, uint64_t now)
{
    const struct machine_text status = machine_read("", "%s/power/runtime_status", gpu->folder);
    const char *rest = status.text;

    gpu->is_asleep = text_take(&rest, "suspend"); /* "suspended", or "suspending" */
    if (gpu_has_driver(gpu, "nvidia"))
        gpu_read_nvidia_power(gpu);
    gpu->rest = gpu_read_rest(gpu);
    gpu->is_resting = gpu->asked_at && now < gpu->asked_at + gpu->rest;
}

static bool gpu_read_pool(const struct gpu *gpu, const char *pool, uint64_t *used, uint64_t *size)
{
    return machine_read_number(used, "", "%s/mem_info_%s_used", gpu->folder, pool) &&
           machine_read_number(size, "", "%s/mem_info_%s_total", gpu->folder, pool);
}

/* These files are counters in the driver, and wake nothing. */
static void gpu_read_amdgpu_totals(struct gpu *gpu, uint64_t now)
{
    struct gpu_totals totals = {.read_at = now};
    const bool has_vram = gpu_read_pool(gpu, "vram", &totals.used, &totals.size);
    const bool has_gtt = gpu_read_pool(gpu, "gtt", &totals.host_used, &totals.host_size);

    if (!has_vram && (!has_gtt || gpu->totals.size))
        return;
    /* An MI300A has no VRAM at all. The driver makes its sensors after its nodes. */
    gpu->identity.is_integrated |= !totals.size;
    if (!gpu->identity.is_integrated)
        machine_list(gpu_look_for_northbridge, gpu, "hwmon", "%s/hwmon", gpu->folder);
    gpu->totals = totals;
    gpu->identity.sources |= SOURCE(SYSFS);
    gpu->is_used = true;
}

void gpus_refresh(struct gpus *gpus, uint64_t now)
{
    uint64_t kib;

    if (!gpus->machine_size && machine_read_number(&kib, "MemTotal:", "/proc/meminfo"))
        gpus->machine_size = kib * 1024;

    /* A node's number passes to another GPU when its own is unplugged. */
    for (size_t i = 0; i < gpus->count; i++) {
        gpus->items[i]->primary = gpus->items[i]->render = 0;
        gpus->items[i]->is_present = !gpus->items[i]->folder;
    }
    machine_list(gpus_take_node, gpus, "", "/sys/class/drm");
    machine_list(gpus_take_node, gpus, "", "/sys/class/accel");
    machine_list(gpus_take_nvidia, gpus, "", "/sys/bus/pci/drivers/nvidia");

    for (size_t i = 0; i < gpus->count; i++) {
        struct gpu *gpu = gpus->items[i];
        if (!gpu->folder || gpu->is_partition)
            continue;
        if (!gpu->is_present) {
            gpu->totals = (struct gpu_totals){0};
            continue;
        }
        gpu_read_identity(gpu);
        gpu_read_power(gpu, now);
        if (gpu_has_driver(gpu, "amdgpu"))
            gpu_read_amdgpu_totals(gpu, now);
    }
}

void gpus_clear(struct gpus *gpus)
{
    for (size_t i = 0; i < gpus->count; i++) {
        free(gpus->items[i]->folder);
        free(gpus->items[i]);
    }
    gpus->count = 0;
}
