#include "daemon/scanner/sources/nvml_helper.h"

#include "common/text.h"
#include "common/util.h"

#include <ctype.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LIBRARY "libnvidia-ml.so.1"

/* NVML's interface, as NVIDIA documents it. */
enum {
    SUCCESS = 0,
    ERROR_NOT_SUPPORTED = 3,
    ERROR_INSUFFICIENT_SIZE = 7,
    ERROR_FUNCTION_NOT_FOUND = 13,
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
    {&nvml.lists[0],
     {"nvmlDeviceGetComputeRunningProcesses_v2", "nvmlDeviceGetComputeRunningProcesses_v3"}},
    {&nvml.lists[1],
     {"nvmlDeviceGetGraphicsRunningProcesses_v2", "nvmlDeviceGetGraphicsRunningProcesses_v3"}},
    {&nvml.lists[2],
     {"nvmlDeviceGetMPSComputeRunningProcesses_v2", "nvmlDeviceGetMPSComputeRunningProcesses_v3"}},
};

/* Returns whether `error` is a success. */
static bool check(struct nvml_answer *answer, int error, const char *what)
{
    if (error != SUCCESS && !answer->fault[0]) {
        const char *text = nvml.error_string ? nvml.error_string(error) : NULL;
        snprintf(answer->fault, sizeof(answer->fault), "NVML cannot %s: %s (error %d)", what,
                 text ? text : "no reason given", error);
    }
    return error == SUCCESS;
}

static bool start(struct nvml_answer *answer)
{
    void *library = dlopen(LIBRARY, RTLD_NOW);
    if (!library) {
        const char *error = dlerror(), *rest = error;
        answer->is_absent = text_take(&rest, LIBRARY ": cannot open");
        if (!answer->is_absent)
            snprintf(answer->fault, sizeof(answer->fault), "%s", error);
        return false;
    }
    for (size_t i = 0; i < ARRAY_SIZE(symbols); i++) {
        void *address = dlsym(library, symbols[i].names[0]);
        if (!address && symbols[i].names[1])
            address = dlsym(library, symbols[i].names[1]);
        memcpy(symbols[i].function, &address, sizeof(address));
    }
    const bool is_usable = nvml.init && nvml.get_count && nvml.get_handle && nvml.lists[0];
    return check(answer, is_usable ? nvml.init() : ERROR_FUNCTION_NOT_FOUND, "start");
}

/* From text such as GPU-8d4e5c1a-0b7f-4c3e-9a21-6f0d2b7c9e54. */
static bool parse_uuid(const char *text, uint8_t uuid[GPU_UUID_SIZE])
{
    if (!text_take(&text, "GPU-"))
        return false;
    for (size_t i = 0; i < GPU_UUID_SIZE; i++, text += 2) {
        text_take(&text, "-");
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]))
            return false;
        uuid[i] = (uint8_t)strtoul((char[]){text[0], text[1], '\0'}, NULL, 16);
    }
    return true;
}

static void read_facts(device_handle device, struct gpu_facts *facts)
{
    char uuid[96] = "";
    struct pci_info pci = {0};
    struct memory_info memory = {0};

    if (!nvml.get_name || nvml.get_name(device, facts->name, sizeof(facts->name)) != SUCCESS)
        facts->name[0] = '\0';
    facts->has_uuid = nvml.get_uuid && nvml.get_uuid(device, uuid, sizeof(uuid) - 1) == SUCCESS &&
                      parse_uuid(uuid, facts->uuid);
    if (nvml.get_pci && nvml.get_pci(device, &pci) == SUCCESS) {
        /* The function's number is only in the text, which has a longer domain than sysfs. */
        const char *dot = memchr(pci.address, '.', sizeof(pci.address) - 1);
        snprintf(facts->pci, sizeof(facts->pci), "%04x:%02x:%02x.%c", pci.domain & 0xfffff,
                 pci.bus & 0xff, pci.device & 0x1f, dot ? dot[1] : '0');
    }
    facts->has_totals = nvml.get_memory && nvml.get_memory(device, &memory) == SUCCESS;
    facts->used = memory.used;
    facts->size = memory.total;
}

/* One list has an entry for each part of a partitioned GPU that the process uses. */
static uint64_t list_bytes_of(const struct process_info *list, unsigned count, unsigned pid)
{
    uint64_t sum = NVML_BYTES_UNKNOWN;

    for (unsigned i = 0; i < count; i++) {
        if (list[i].pid != pid || list[i].bytes == NVML_BYTES_UNKNOWN)
            continue;
        bool is_repeat = false;
        for (unsigned j = 0; j < i; j++)
            is_repeat |= list[j].pid == pid && list[j].bytes == list[i].bytes &&
                         list[j].gpu_instance == list[i].gpu_instance;
        if (!is_repeat)
            sum = (sum == NVML_BYTES_UNKNOWN ? 0 : sum) + list[i].bytes;
    }
    return sum;
}

/* A process in several lists has the same memory in each. Returns false if there is no room. */
static bool add_use(struct nvml_gpu *gpu, uint32_t pid, uint64_t bytes)
{
    for (struct nvml_use *use = gpu->uses; use < gpu->uses + gpu->use_count; use++) {
        if (use->pid != pid)
            continue;
        if (use->bytes == NVML_BYTES_UNKNOWN || (bytes != NVML_BYTES_UNKNOWN && bytes > use->bytes))
            use->bytes = bytes;
        return true;
    }
    if (gpu->use_count == NVML_USES_MAX)
        return false;
    gpu->uses[gpu->use_count++] = (struct nvml_use){pid, bytes};
    return true;
}

static int read_list(list_function *function, device_handle device, struct nvml_gpu *gpu)
{
    static struct process_info list[4 * NVML_USES_MAX];
    unsigned count;

    /* The list can grow between two calls, so a short one is reason to ask again. */
    int error = ERROR_INSUFFICIENT_SIZE;
    for (int tries = 0; error == ERROR_INSUFFICIENT_SIZE && tries < 4; tries++) {
        count = ARRAY_SIZE(list);
        error = function(device, &count, list);
    }
    if (error != SUCCESS)
        return error;
    count = (unsigned)min_u64(count, ARRAY_SIZE(list));
    for (unsigned i = 0; i < count; i++)
        if (!add_use(gpu, list[i].pid, list_bytes_of(list, count, list[i].pid)))
            return ERROR_INSUFFICIENT_SIZE;
    return SUCCESS;
}

static void read_gpu(struct nvml_answer *answer, unsigned index)
{
    struct nvml_gpu *gpu = &answer->gpus[index];
    device_handle device;

    gpu->facts = (struct gpu_facts){0};
    gpu->use_count = 0;
    if (!check(answer, nvml.get_handle(index, &device), "reach a GPU"))
        return;
    read_facts(device, &gpu->facts);
    for (size_t i = 0; i < ARRAY_SIZE(nvml.lists); i++) {
        const int error = nvml.lists[i] ? read_list(nvml.lists[i], device, gpu) : SUCCESS;
        /* Every GPU has the first list. */
        if (i == 0 || error != ERROR_NOT_SUPPORTED)
            check(answer, error, "list a GPU's processes");
    }
}

static bool answer_fill(struct nvml_answer *answer)
{
    unsigned count = 0;

    answer->fault[0] = '\0';
    if (!check(answer, nvml.get_count(&count), "count the GPUs"))
        return false;
    answer->gpu_count = (uint32_t)min_u64(count, NVML_GPUS_MAX);
    for (unsigned i = 0; i < answer->gpu_count; i++)
        if (!answer->gpus[i].skip)
            read_gpu(answer, i);
    return true;
}

void nvml_helper_main(int channel, struct nvml_answer *answer)
{
    char byte;

    answer->is_dead = !start(answer);
    while (read(channel, &byte, 1) == 1) {
        answer->is_dead = answer->is_dead || !answer_fill(answer);
        if (write(channel, &byte, 1) != 1)
            break;
    }
    _exit(0);
}
