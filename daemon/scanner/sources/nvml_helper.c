#include "daemon/scanner/sources/nvml_helper.h"

#include "common/text.h"
#include "common/util.h"

#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define LIBRARY "libnvidia-ml.so.1"

/* NVML's interface, as NVIDIA documents it. */
enum {
    SUCCESS = 0,
    ERROR_INSUFFICIENT_SIZE = 7,
    ERROR_FUNCTION_NOT_FOUND = 13,
    MIG_ENABLED = 1,
};

typedef struct device *device_handle;

struct pci_info {
    char legacy_address[16];
    unsigned domain, bus, device, device_id, subsystem_id;
    char address[32];
};

struct memory_info {
    unsigned long long total, free, used;
};

struct memory_info_v2 {
    unsigned version;
    unsigned long long total, reserved, free, used;
};

#define MEMORY_INFO_V2 (sizeof(struct memory_info_v2) | 2U << 24)
#define BYTES_UNKNOWN (~0ULL)

struct process_info {
    unsigned pid;
    unsigned long long bytes;
    unsigned gpu_instance, compute_instance;
};

typedef int list_function(device_handle device, unsigned *count, struct process_info *list);

static struct {
    int (*init)(void);
    const char *(*error_string)(int error);
    int (*get_count)(unsigned *count);
    int (*get_handle)(unsigned index, device_handle *device);
    int (*get_name)(device_handle device, char *name, unsigned size);
    int (*get_uuid)(device_handle device, char *uuid, unsigned size);
    int (*get_pci)(device_handle device, struct pci_info *info);
    int (*get_memory)(device_handle device, struct memory_info *info);
    int (*get_memory_v2)(device_handle device, struct memory_info_v2 *info);
    int (*get_mig_mode)(device_handle device, unsigned *current, unsigned *pending);
    int (*get_instance_count)(device_handle device, unsigned *count);
    int (*get_instance)(device_handle device, unsigned index, device_handle *instance);
    int (*get_instance_id)(device_handle instance, unsigned *id);
    list_function *lists[3];
} nvml;

/*
 * The second name stands in for the first, with the same types. The lists' _v2 comes first because
 * in drivers 535.43 to 535.86 their _v3 has a longer record.
 */
static const struct {
    void *function;
    const char *names[2];
} symbols[] = {
    {&nvml.init, {"nvmlInit_v2"}},
    {&nvml.error_string, {"nvmlErrorString"}},
    {&nvml.get_count, {"nvmlDeviceGetCount_v2"}},
    {&nvml.get_handle, {"nvmlDeviceGetHandleByIndex_v2"}},
    {&nvml.get_name, {"nvmlDeviceGetName"}},
    {&nvml.get_uuid, {"nvmlDeviceGetUUID"}},
    {&nvml.get_pci, {"nvmlDeviceGetPciInfo_v3", "nvmlDeviceGetPciInfo_v2"}},
    {&nvml.get_memory, {"nvmlDeviceGetMemoryInfo"}},
    {&nvml.get_memory_v2, {"nvmlDeviceGetMemoryInfo_v2"}},
    {&nvml.get_mig_mode, {"nvmlDeviceGetMigMode"}},
    {&nvml.get_instance_count, {"nvmlDeviceGetMaxMigDeviceCount"}},
    {&nvml.get_instance, {"nvmlDeviceGetMigDeviceHandleByIndex"}},
    {&nvml.get_instance_id, {"nvmlDeviceGetGpuInstanceId"}},
    {&nvml.lists[0],
     {"nvmlDeviceGetComputeRunningProcesses_v2", "nvmlDeviceGetComputeRunningProcesses_v3"}},
    {&nvml.lists[1],
     {"nvmlDeviceGetGraphicsRunningProcesses_v2", "nvmlDeviceGetGraphicsRunningProcesses_v3"}},
    {&nvml.lists[2],
     {"nvmlDeviceGetMPSComputeRunningProcesses_v2", "nvmlDeviceGetMPSComputeRunningProcesses_v3"}},
};

/* Returns whether `error` is a success. */
static bool check(FILE *out, int error, const char *what)
{
    if (error != SUCCESS) {
        const char *text = nvml.error_string ? nvml.error_string(error) : NULL;
        fprintf(out, "fault NVML cannot %s: %s (error %d)\n", what, text ?: "no reason given",
                error);
    }
    return error == SUCCESS;
}

static bool start(FILE *out, bool *is_absent)
{
    void *library = dlopen(LIBRARY, RTLD_NOW);
    if (!library) {
        const char *error = dlerror(), *rest = error;
        *is_absent = text_take(&rest, LIBRARY ": cannot open");
        fprintf(out, "fault %s\n", error);
        return false;
    }
    for (size_t i = 0; i < ARRAY_SIZE(symbols); i++) {
        void *address = dlsym(library, symbols[i].names[0]);
        if (!address && symbols[i].names[1])
            address = dlsym(library, symbols[i].names[1]);
        memcpy(symbols[i].function, &address, sizeof(address));
    }
    const bool is_usable = nvml.init && nvml.get_count && nvml.get_handle && nvml.lists[0];
    return check(out, is_usable ? nvml.init() : ERROR_FUNCTION_NOT_FOUND, "start");
}

static void put_identity(FILE *out, device_handle device)
{
    char text[96] = "";
    struct pci_info pci = {0};

    if (nvml.get_name && nvml.get_name(device, text, sizeof(text) - 1) == SUCCESS)
        fprintf(out, "name %s\n", text);
    if (nvml.get_uuid && nvml.get_uuid(device, text, sizeof(text) - 1) == SUCCESS)
        fprintf(out, "uuid %s\n", text);
    if (nvml.get_pci && nvml.get_pci(device, &pci) == SUCCESS) {
        /* The function's number is only in the text, which has a longer domain than sysfs. */
        const char *dot = memchr(pci.address, '.', sizeof(pci.address) - 1);
        fprintf(out, "pci %04x:%02x:%02x.%c\n", pci.domain & 0xfffff, pci.bus & 0xff,
                pci.device & 0x1f, dot ? dot[1] : '0');
    }
}

static void put_memory(FILE *out, device_handle device)
{
    struct memory_info_v2 v2 = {.version = MEMORY_INFO_V2};
    struct memory_info v1 = {0};

    if (nvml.get_memory_v2 && nvml.get_memory_v2(device, &v2) == SUCCESS) {
        fprintf(out, "memory %llu %llu %llu\n", v2.total, v2.used, v2.reserved);
        return;
    }
    const int error = nvml.get_memory ? nvml.get_memory(device, &v1) : ERROR_FUNCTION_NOT_FOUND;
    if (error == SUCCESS)
        fprintf(out, "memory %llu %llu\n", v1.total, v1.used);
    else
        fprintf(out, "no-memory %d\n", error);
}

static int put_list(FILE *out, list_function *function, device_handle device)
{
    static struct process_info list[4 * NVML_USES_MAX];
    unsigned count;

    /* The list can grow between two calls, so a short one is reason to ask again. */
    int error = ERROR_INSUFFICIENT_SIZE;
    for (int tries = 0; error == ERROR_INSUFFICIENT_SIZE && tries < 4; tries++) {
        count = ARRAY_SIZE(list);
        error = function(device, &count, list);
    }
    for (size_t i = 0; error == SUCCESS && i < min_u64(count, ARRAY_SIZE(list)); i++) {
        if (list[i].bytes == BYTES_UNKNOWN)
            fprintf(out, "process %u unknown %u\n", list[i].pid, list[i].gpu_instance);
        else
            fprintf(out, "process %u %llu %u\n", list[i].pid, list[i].bytes, list[i].gpu_instance);
    }
    return error;
}

static void put_processes(FILE *out, device_handle device)
{
    bool is_whole = true;

    for (size_t i = 0; i < ARRAY_SIZE(nvml.lists); i++) {
        const int error = nvml.lists[i] ? put_list(out, nvml.lists[i], device) : SUCCESS;
        /* Every GPU has the first list. */
        if (i == 0 || error != NVML_ERROR_NOT_SUPPORTED)
            is_whole &= check(out, error, "list a GPU's processes");
    }
    if (is_whole)
        fputs("listed\n", out);
}

/* A card that is split by MIG answers only those who may monitor it. Its instances answer all. */
static void put_instances(FILE *out, device_handle device)
{
    unsigned mode = 0, pending, count = 0;

    if (!nvml.get_mig_mode || !nvml.get_instance_count || !nvml.get_instance ||
        nvml.get_mig_mode(device, &mode, &pending) != SUCCESS || mode != MIG_ENABLED ||
        nvml.get_instance_count(device, &count) != SUCCESS)
        return;
    for (unsigned i = 0; i < count; i++) {
        device_handle instance;
        unsigned id;
        if (nvml.get_instance(device, i, &instance) != SUCCESS)
            continue;
        if (!nvml.get_instance_id || nvml.get_instance_id(instance, &id) != SUCCESS)
            id = i;
        fprintf(out, "instance %u\n", id);
        put_memory(out, instance);
        put_processes(out, instance);
    }
}

static bool put_gpus(FILE *out, const bool skip[NVML_GPUS_MAX])
{
    unsigned count = 0;

    if (!check(out, nvml.get_count(&count), "count the GPUs"))
        return false;
    for (unsigned i = 0; i < min_u64(count, NVML_GPUS_MAX); i++) {
        device_handle device;
        fprintf(out, "gpu %u\n", i);
        if (skip[i]) {
            fputs("skipped\n", out);
        } else if (check(out, nvml.get_handle(i, &device), "reach a GPU")) {
            put_identity(out, device);
            put_memory(out, device);
            put_processes(out, device);
            put_instances(out, device);
        }
    }
    return true;
}

void nvml_helper_main(int channel, struct nvml_answer *answer)
{
    char byte;

    for (bool is_first = true; read(channel, &byte, 1) == 1; is_first = false) {
        FILE *out = fmemopen(answer->text, sizeof(answer->text), "w");
        if (!out)
            break;
        answer->is_dead =
            (is_first && !start(out, &answer->is_absent)) || !put_gpus(out, answer->skip);
        fclose(out);
        if (write(channel, &byte, 1) != 1 || answer->is_dead)
            break;
    }
    _exit(0);
}
