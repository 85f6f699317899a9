#include "client/ctl/views/kernel_gpu.h"

#include "common/util.h"

#include <string.h>

static const struct {
    Wire__ScanSource source;
    const char *name;
} sources[] = {
    {WIRE__SCAN_SOURCE__SCAN_SOURCE_FDINFO, "fdinfo"}, {WIRE__SCAN_SOURCE__SCAN_SOURCE_BPF, "bpf"},
    {WIRE__SCAN_SOURCE__SCAN_SOURCE_SYSFS, "sysfs"},   {WIRE__SCAN_SOURCE__SCAN_SOURCE_KFD, "kfd"},
    {WIRE__SCAN_SOURCE__SCAN_SOURCE_NVML, "nvml"},
};

struct formatted kernel_gpu_sources(const Wire__KernelGpu *gpu)
{
    struct formatted names = {""};
    char *end = names.text;

    for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
        if (gpu->sources & sources[i].source)
            end = stpcpy(stpcpy(end, *names.text ? ", " : ""), sources[i].name);
    return names;
}

void kernel_gpu_put(struct emitter *out, const Wire__KernelGpu *gpu)
{
    emitter_text(out, "name", gpu->name);
    emitter_text(out, "driver", gpu->driver);
    emitter_text(out, "pci", gpu->pci);
    emitter_open(out, "sources", '[');
    for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
        if (gpu->sources & sources[i].source)
            emitter_text(out, NULL, sources[i].name);
    emitter_close(out, ']');
}
