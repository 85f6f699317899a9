#include "client/ctl/commands/run/inspection.h"

#include "client/ctl/launch/loader.h"
#include "common/naming.h"
#include "common/proc.h"
#include "common/timed_read.h"

#include <dirent.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    DESCRIPTORS_LOOKED_AT = 64
};

/* Listing a GPU opens its node, but only a device maps memory through it. */
static const char *const gpu_nodes[] = {"/dev/dri/", "/dev/nvidia0", "/dev/mali", "/dev/kgsl",
                                        NULL};

struct mappings_job {
    uint32_t pid;
    struct mappings found;
};

static bool contains_any(const char *text, const char *const *parts)
{
    while (*parts && !strstr(text, *parts))
        parts++;
    return *parts;
}

static void mappings_read(void *data)
{
    static const char *const gpu_drivers[] = {"/libvulkan_", "/amdvlk", "/libnvidia-glvkspirv",
                                              "/libmali", NULL};
    static const char *const other_drivers[] = {
        "/libgallium", "_dri.so",         "_drv_video.so", "/libcuda.so",    "/libRusticlOpenCL",
        "/libigdrcl",  "/libhsa-runtime", "/libGLX.so",    "/libEGL_nvidia", NULL};
    struct mappings_job *job = data;
    size_t size;
    char *maps = proc_read_whole(job->pid, "maps", &size);

    if (maps && !strstr(maps, "/libvulkan"))
        job->found.other_driver = contains_any(maps, other_drivers);
    else if (maps)
        job->found = (struct mappings){
            .loader = true,
            .own_layer = strstr(maps, "/" LOADER_LAYER_LIBRARY),
            .other_layer = strstr(maps, "/libVkLayer_"),
            .lavapipe = strstr(maps, "/libvulkan_lvp"),
            .gpu_driver = contains_any(maps, gpu_drivers),
            .other_driver = contains_any(maps, other_drivers),
            .gpu_memory = contains_any(maps, gpu_nodes),
        };
    free(maps);
}

bool inspect_mappings(uint32_t pid, struct mappings *mappings)
{
    struct mappings_job job = {.pid = pid};

    if (!timed_read_run((struct read_id){pid, READ_OF_MAPPINGS, 0}, mappings_read, &job,
                        sizeof(job)))
        return false;
    *mappings = job.found;
    return true;
}

bool inspect_may_have_gpu_open(uint32_t pid)
{
    char path[64];
    uint32_t count = 0;
    bool may_have = false;

    snprintf(path, sizeof(path), "/proc/%" PRIu32 "/fd", pid);
    DIR *links = opendir(path);
    for (const struct dirent *link; links && !may_have && (link = readdir(links));) {
        char target[128] = "";
        may_have = readlinkat(dirfd(links), link->d_name, target, sizeof(target) - 1) > 0 &&
                   (contains_any(target, gpu_nodes) || ++count == DESCRIPTORS_LOOKED_AT);
    }
    if (links)
        closedir(links);
    return may_have;
}

struct device_threads inspect_threads(uint32_t pid)
{
    struct device_threads found = {0};
    char path[64];

    snprintf(path, sizeof(path), "/proc/%" PRIu32 "/task", pid);
    DIR *threads = opendir(path);
    for (const struct dirent *thread; threads && (thread = readdir(threads));) {
        char name[32];
        if (thread->d_name[0] == '.')
            continue;
        proc_read(name, sizeof(name), dirfd(threads), "%s/comm", thread->d_name);
        found.sender |= strcmp(name, "vkmem-sender\n") == 0;
        found.llvmpipe |= strcmp(name, "llvmpipe-0\n") == 0;
    }
    if (threads)
        closedir(threads);
    return found;
}

/*
 * The loader loads every driver even to list extensions, so that alone shows nothing. Another
 * kind of driver leaves the same signs as a device; a layer then shows that there is an instance.
 */
bool inspect_hides_device(struct mappings mappings, struct device_threads threads)
{
    const bool has_sign =
        (mappings.lavapipe && threads.llvmpipe) || (mappings.gpu_driver && mappings.gpu_memory);

    return has_sign && !mappings.own_layer && (!mappings.other_driver || mappings.other_layer);
}

struct label_job {
    uint32_t pid;
    char label[INSPECTION_LABEL_SIZE];
};

static void label_read(void *data)
{
    struct label_job *job = data;
    char folder[32];
    char name[INSPECTION_LABEL_SIZE];
    char command[NAMING_COMMAND_SIZE];

    snprintf(folder, sizeof(folder), "/proc/%" PRIu32, job->pid);
    naming_read_name(name, sizeof(name), folder);
    naming_read_command(command, sizeof(command), folder);
    if (*name)
        naming_label(job->label, sizeof(job->label), name, command);
}

void inspect_label(uint32_t pid, char label[INSPECTION_LABEL_SIZE])
{
    struct label_job job = {pid, "a process"};

    timed_read_run((struct read_id){pid, READ_OF_NAMES, 0}, label_read, &job, sizeof(job));
    memcpy(label, job.label, sizeof(job.label));
}
