/*
 * A libnvidia-ml.so.1 written from NVML's documented interface. At each call it reads the file
 * named by TEST_NVML, and adds its pid and the call to that file's ".log". The lines are:
 *
 *     gpu BUS USED TOTAL                 a GPU at 0000:BUS:00.0; with BUS 0 it has no address
 *     instance ID USED TOTAL             a MIG instance of it; the GPU itself then refuses
 *     reserved - BYTES                   the GPU above has the newer call for memory, with that
 *     compute|graphics|mps PID BYTES     a process on the GPU or instance above
 *     fail CALL ERROR                    for the calls whose names hold CALL
 *     hang CALL                          likewise, until the line is gone
 *     crash CALL                         likewise
 */
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#pragma GCC visibility push(default)

typedef struct {
    char busIdLegacy[16];
    unsigned domain, bus, device, pciDeviceId, pciSubSystemId;
    char busId[32];
} nvmlPciInfo_t;

typedef struct {
    unsigned long long total, free, used;
} nvmlMemory_t;

typedef struct {
    unsigned version;
    unsigned long long total, reserved, free, used;
} nvmlMemory_v2_t;

enum {
    ERROR_INVALID_ARGUMENT = 2,
    ERROR_NOT_SUPPORTED = 3,
    ERROR_NO_PERMISSION = 4,
    ERROR_NOT_FOUND = 6,
    ERROR_INSUFFICIENT_SIZE = 7,
    ERROR_ARGUMENT_VERSION_MISMATCH = 25,
};

typedef struct {
    unsigned pid;
    unsigned long long usedGpuMemory;
    unsigned gpuInstanceId, computeInstanceId;
} nvmlProcessInfo_t;

/* A handle is the address of a GPU's or an instance's own line. */
static struct line {
    char verb[16], word[64];
    unsigned long long numbers[2];
} lines[256], *end;

static void read_lines(void)
{
    char text[256], numbers[2][32];

    end = lines;
    FILE *file = fopen(getenv("TEST_NVML"), "re");
    for (; file && fgets(text, sizeof(text), file); end++) {
        numbers[0][0] = numbers[1][0] = '\0';
        sscanf(text, "%15s %63s %31s %31s", end->verb, end->word, numbers[0], numbers[1]);
        for (int i = 0; i < 2; i++)
            end->numbers[i] = strtoull(numbers[i], NULL, 10);
    }
    if (file)
        fclose(file);
}

static const struct line *find_rule(const char *verb, const char *call)
{
    for (const struct line *line = lines; line < end; line++)
        if (strcmp(line->verb, verb) == 0 && strstr(call, line->word))
            return line;
    return NULL;
}

static int begin(const char *call, const char *subject)
{
    char path[4096];

    snprintf(path, sizeof(path), "%s.log", getenv("TEST_NVML"));
    FILE *log = fopen(path, "ae");
    if (log) {
        fprintf(log, "%d %s %s\n", getpid(), call, subject);
        fclose(log);
    }
    for (read_lines(); find_rule("hang", call); read_lines())
        usleep(10000);
    if (find_rule("crash", call))
        raise(SIGKILL);
    const struct line *failure = find_rule("fail", call);
    return failure ? (int)failure->numbers[0] : 0;
}

static unsigned word_as_number(const struct line *gpu)
{
    return (unsigned)strtoul(gpu->word, NULL, 10);
}

/* The line with that verb and index among a GPU's; or NULL. An instance has none. */
static struct line *find_below(struct line *gpu, const char *verb, unsigned index)
{
    for (struct line *line = gpu + 1; line < end && strcmp(line->verb, "gpu") != 0; line++)
        if (strcmp(gpu->verb, "gpu") == 0 && strcmp(line->verb, verb) == 0 && index-- == 0)
            return line;
    return NULL;
}

int nvmlInit_v2(void)
{
    return begin(__func__, "");
}

const char *nvmlErrorString(int error)
{
    return error == 9 ? "Driver Not Loaded" : error == 15 ? "GPU is lost" : "Unknown Error";
}

int nvmlDeviceGetCount_v2(unsigned *count)
{
    const int error = begin(__func__, "");
    *count = 0;
    for (const struct line *line = lines; line < end; line++)
        *count += strcmp(line->verb, "gpu") == 0;
    return error;
}

int nvmlDeviceGetHandleByIndex_v2(unsigned index, struct line **gpu)
{
    for (*gpu = lines; *gpu < end; ++*gpu)
        if (strcmp((*gpu)->verb, "gpu") == 0 && index-- == 0)
            return begin(__func__, (*gpu)->word);
    return ERROR_INVALID_ARGUMENT;
}

int nvmlDeviceGetName(struct line *gpu, char *name, unsigned size)
{
    snprintf(name, size, "NVIDIA Stand-in");
    return begin(__func__, gpu->word);
}

int nvmlDeviceGetUUID(struct line *gpu, char *uuid, unsigned size)
{
    snprintf(uuid, size, "GPU-00112233-4455-6677-8899-aabbccddee%02x", word_as_number(gpu));
    return begin(__func__, gpu->word);
}

int nvmlDeviceGetPciInfo_v3(struct line *gpu, nvmlPciInfo_t *info)
{
    *info = (nvmlPciInfo_t){.bus = word_as_number(gpu)};
    snprintf(info->busIdLegacy, sizeof(info->busIdLegacy), "0000:%02X:00.0", info->bus & 0xff);
    snprintf(info->busId, sizeof(info->busId), "00000000:%02X:00.0", info->bus);
    return info->bus ? begin(__func__, gpu->word) : ERROR_NOT_SUPPORTED;
}

int nvmlDeviceGetMemoryInfo(struct line *gpu, nvmlMemory_t *memory)
{
    *memory = (nvmlMemory_t){gpu->numbers[1], gpu->numbers[1] - gpu->numbers[0], gpu->numbers[0]};
    return find_below(gpu, "instance", 0) ? ERROR_NO_PERMISSION : begin(__func__, gpu->word);
}

int nvmlDeviceGetMemoryInfo_v2(struct line *gpu, nvmlMemory_v2_t *memory)
{
    const struct line *reserved = find_below(gpu, "reserved", 0);

    if (memory->version != (sizeof(*memory) | 2U << 24))
        return ERROR_ARGUMENT_VERSION_MISMATCH;
    if (!reserved)
        return ERROR_NOT_SUPPORTED;
    memory->total = gpu->numbers[1];
    memory->reserved = reserved->numbers[0];
    memory->used = gpu->numbers[0] - memory->reserved;
    memory->free = gpu->numbers[1] - gpu->numbers[0];
    return begin(__func__, gpu->word);
}

int nvmlDeviceGetMigMode(struct line *gpu, unsigned *current, unsigned *pending)
{
    *current = *pending = find_below(gpu, "instance", 0) != NULL;
    return 0;
}

int nvmlDeviceGetMaxMigDeviceCount(struct line *gpu, unsigned *count)
{
    *count = 7;
    return 0;
}

int nvmlDeviceGetMigDeviceHandleByIndex(struct line *gpu, unsigned index, struct line **instance)
{
    *instance = find_below(gpu, "instance", index);
    return *instance ? 0 : ERROR_NOT_FOUND;
}

int nvmlDeviceGetGpuInstanceId(struct line *instance, unsigned *id)
{
    *id = word_as_number(instance);
    return 0;
}

static bool is_heading(const struct line *line)
{
    return strcmp(line->verb, "gpu") == 0 || strcmp(line->verb, "instance") == 0;
}

static int list(const char *call, const char *verb, struct line *gpu, unsigned *count,
                nvmlProcessInfo_t *infos)
{
    const unsigned room = *count;
    const int error = begin(call, gpu->word);

    *count = 0;
    if (find_below(gpu, "instance", 0))
        return ERROR_NO_PERMISSION;
    for (const struct line *line = gpu + 1; line < end && !is_heading(line); line++)
        if (strcmp(line->verb, verb) == 0 && ++*count <= room)
            infos[*count - 1] =
                (nvmlProcessInfo_t){word_as_number(line), line->numbers[0], ~0U, ~0U};
    return error ? error : *count > room ? ERROR_INSUFFICIENT_SIZE : 0;
}

int nvmlDeviceGetComputeRunningProcesses_v3(struct line *gpu, unsigned *count,
                                            nvmlProcessInfo_t *infos)
{
    return list(__func__, "compute", gpu, count, infos);
}

/* As an older driver has it. */
int nvmlDeviceGetGraphicsRunningProcesses_v2(struct line *gpu, unsigned *count,
                                             nvmlProcessInfo_t *infos)
{
    return list(__func__, "graphics", gpu, count, infos);
}

int nvmlDeviceGetMPSComputeRunningProcesses_v3(struct line *gpu, unsigned *count,
                                               nvmlProcessInfo_t *infos)
{
    return list(__func__, "mps", gpu, count, infos);
}
