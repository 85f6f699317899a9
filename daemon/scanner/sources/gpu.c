#include "daemon/scanner/sources/gpu.h"

#include "common/proc.h"
#include "common/text.h"
#include "common/util.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <systemd/sd-hwdb.h>
#include <unistd.h>

/* NVIDIA's driver keeps an idle timer of its own, which sysfs does not show. */
#define HIDDEN_TIMER_REST (30 * NS_PER_S)

/* The last part of a link's target; "" if there is no such link. */
static void read_link_name(char *out, size_t size, const char *folder, const char *link)
{
    char path[PATH_MAX], target[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", folder, link);
    const ssize_t length = readlink(path, target, sizeof(target) - 1);
    target[length > 0 ? length : 0] = '\0';
    snprintf(out, size, "%s", basename(target));
}

/* Whether the file `name` in that folder starts with a decimal number. */
static bool read_number(uint64_t *number, const char *folder, const char *name)
{
    char text[32];
    const char *rest = text;

    proc_read(text, sizeof(text), AT_FDCWD, "%s/%s", folder, name);
    return text_take_number(&rest, number);
}

static void gpu_read_name(struct gpu *gpu)
{
    char alias[256];
    sd_hwdb *database = NULL;
    const char *name = gpu->facts.driver;

    proc_read(alias, sizeof(alias), AT_FDCWD, "%s/modalias", gpu->folder);
    alias[strcspn(alias, "\n")] = '\0';
    if (gpu->facts.pci[0] && sd_hwdb_new(&database) >= 0)
        sd_hwdb_get(database, alias, "ID_MODEL_FROM_DATABASE", &name);
    snprintf(gpu->facts.name, sizeof(gpu->facts.name), "%s", name);
    sd_hwdb_unref(database);
}

static void gpu_read_identity(struct gpu *gpu)
{
    struct gpu_facts *facts = &gpu->facts;
    char bus[16];

    read_link_name(bus, sizeof(bus), gpu->folder, "subsystem");
    if (strcmp(bus, "pci") == 0)
        snprintf(facts->pci, sizeof(facts->pci), "%s", basename(gpu->folder));
    read_link_name(facts->driver, sizeof(facts->driver), gpu->folder, "driver");
    /* These two are drivers of a bus, which stand between the device and its DRM driver. */
    if (strcmp(facts->driver, "virtio-pci") == 0)
        strcpy(facts->driver, "virtio_gpu");
    else if (!facts->driver[0] || strcmp(facts->driver, "faux_driver") == 0)
        snprintf(facts->driver, sizeof(facts->driver), "%s", basename(gpu->folder));
    gpu_read_name(gpu);
}

static struct gpu *gpus_add(struct gpus *gpus)
{
    struct gpu *gpu = gpus->count < GPUS_MAX ? calloc(1, sizeof(*gpu)) : NULL;
    if (gpu) {
        gpus->items[gpus->count++] = gpu;
        gpu->number = (uint8_t)gpus->count;
    }
    return gpu;
}

/* `link` leads to the device's folder. */
static struct gpu *gpus_find_device(struct gpus *gpus, const char *link)
{
    char folder[PATH_MAX];

    if (!realpath(link, folder))
        return NULL;
    for (size_t i = 0; i < gpus->count; i++)
        if (gpus->items[i]->folder && strcmp(gpus->items[i]->folder, folder) == 0)
            return gpus->items[i];

    char *copy = strdup(folder);
    struct gpu *gpu = copy ? gpus_add(gpus) : NULL;
    if (!gpu) {
        free(copy);
        return NULL;
    }
    gpu->folder = copy;
    gpu_read_identity(gpu);
    return gpu;
}

struct gpu *gpus_find_pci(struct gpus *gpus, const char *pci)
{
    char link[PATH_MAX];

    for (size_t i = 0; i < gpus->count; i++)
        if (strcmp(gpus->items[i]->facts.pci, pci) == 0)
            return gpus->items[i];
    snprintf(link, sizeof(link), "%s/bus/pci/devices/%s", gpus->sys, pci);
    struct gpu *gpu = gpus_find_device(gpus, link);
    if (gpu || (gpu = gpus_add(gpus)))
        snprintf(gpu->facts.pci, sizeof(gpu->facts.pci), "%s", pci);
    return gpu;
}

struct gpu *gpus_find_uuid(struct gpus *gpus, const uint8_t uuid[GPU_UUID_SIZE])
{
    for (size_t i = 0; i < gpus->count; i++) {
        const struct gpu_facts *facts = &gpus->items[i]->facts;
        if (facts->has_uuid && memcmp(facts->uuid, uuid, GPU_UUID_SIZE) == 0)
            return gpus->items[i];
    }
    struct gpu *gpu = gpus_add(gpus);
    if (gpu) {
        memcpy(gpu->facts.uuid, uuid, GPU_UUID_SIZE);
        gpu->facts.has_uuid = true;
    }
    return gpu;
}

struct gpu *gpus_find_node(const struct gpus *gpus, dev_t node)
{
    for (size_t i = 0; i < gpus->count; i++)
        if (gpus->items[i]->facts.primary == node || gpus->items[i]->facts.render == node)
            return gpus->items[i];
    return NULL;
}

/* `name` is in /sys/class/drm, beside connectors such as card0-DP-1. */
static void gpus_take_node(struct gpus *gpus, const char *name)
{
    char text[PATH_MAX];
    const char *rest = name;
    uint64_t minor;

    const bool is_primary = text_take(&rest, "card");
    if ((!is_primary && !text_take(&rest, "renderD")) || !text_take_number(&rest, &minor) || *rest)
        return;
    snprintf(text, sizeof(text), "%s/class/drm/%s/device", gpus->sys, name);
    struct gpu *gpu = gpus_find_device(gpus, text);
    if (gpu)
        *(is_primary ? &gpu->facts.primary : &gpu->facts.render) =
            makedev(DRM_MAJOR, (unsigned)minor);
}

static void gpus_take_nvidia(struct gpus *gpus, const char *name)
{
    if (strchr(name, ':') && strlen(name) < GPU_PCI_SIZE)
        gpus_find_pci(gpus, name);
}

static void gpus_take_each(struct gpus *gpus, const char *folder,
                           void (*take)(struct gpus *gpus, const char *name))
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", gpus->sys, folder);
    DIR *listing = opendir(path);
    if (!listing)
        return;
    for (const struct dirent *entry; (entry = readdir(listing));)
        take(gpus, entry->d_name);
    closedir(listing);
}

/* Whether it has slept yet tells nothing, as NVML keeps it awake. So its driver is asked, once. */
static void gpu_read_nvidia_power(struct gpu *gpu, const char *proc)
{
    static const char key[] = "Runtime D3 status:";
    char text[1024];

    if (gpu->has_told_power || gpu->facts.asleep)
        return;
    proc_read(text, sizeof(text), AT_FDCWD, "%s/driver/nvidia/gpus/%s/power", proc, gpu->facts.pci);
    const char *status = strstr(text, key);
    if (!status)
        return;
    status += strlen(key);
    status += strspn(status, " \t");
    gpu->has_told_power = *status != '?'; /* until the GPU has first been opened */
    gpu->is_made_to_sleep = text_take(&status, "Enabled");
}

static uint64_t gpu_read_rest(const struct gpu *gpu)
{
    char control[16];
    uint64_t slept_ms, delay_ms;

    const bool is_nvidia = strcmp(gpu->facts.driver, "nvidia") == 0;
    if (!is_nvidia && strcmp(gpu->facts.driver, "xe") != 0)
        return 0;
    proc_read(control, sizeof(control), AT_FDCWD, "%s/power/control", gpu->folder);
    if (strcmp(control, "auto\n") != 0)
        return 0;
    /* Many desktop cards are allowed to sleep, and never do. */
    if (!gpu->is_made_to_sleep &&
        (!read_number(&slept_ms, gpu->folder, "power/runtime_suspended_time") || !slept_ms))
        return 0;
    if (is_nvidia || !read_number(&delay_ms, gpu->folder, "power/autosuspend_delay_ms"))
        return HIDDEN_TIMER_REST;
    return min_u64(2 * delay_ms * NS_PER_MS + NS_PER_S / 2, HIDDEN_TIMER_REST);
}

static void gpu_refresh(struct gpu *gpu, const char *proc, uint64_t now)
{
    struct gpu_facts *facts = &gpu->facts;
    const bool is_nvidia = strcmp(facts->driver, "nvidia") == 0;
    char status[16];
    uint64_t used, size;

    /* "suspended", or "suspending". */
    proc_read(status, sizeof(status), AT_FDCWD, "%s/power/runtime_status", gpu->folder);
    facts->asleep = strncmp(status, "suspend", strlen("suspend")) == 0;
    if (is_nvidia)
        gpu_read_nvidia_power(gpu, proc);
    gpu->rest = gpu_read_rest(gpu);
    gpu->is_resting = gpu->asked_at && now < gpu->asked_at + gpu->rest;

    if (facts->asleep || is_nvidia)
        return;
    if (read_number(&used, gpu->folder, "mem_info_vram_used") &&
        read_number(&size, gpu->folder, "mem_info_vram_total")) {
        facts->used = used;
        facts->size = size;
        facts->has_totals = gpu->is_used = true;
    } else {
        facts->has_totals = false;
    }
}

void gpus_refresh(struct gpus *gpus, uint64_t now)
{
    /* A node's number passes to another GPU when its own is unplugged. */
    for (size_t i = 0; i < gpus->count; i++)
        gpus->items[i]->facts.primary = gpus->items[i]->facts.render = 0;
    gpus_take_each(gpus, "class/drm", gpus_take_node);
    gpus_take_each(gpus, "bus/pci/drivers/nvidia", gpus_take_nvidia);
    for (size_t i = 0; i < gpus->count; i++)
        if (gpus->items[i]->folder)
            gpu_refresh(gpus->items[i], gpus->proc, now);
}

void gpus_clear(struct gpus *gpus)
{
    for (size_t i = 0; i < gpus->count; i++) {
        free(gpus->items[i]->folder);
        free(gpus->items[i]);
    }
    gpus->count = 0;
}
