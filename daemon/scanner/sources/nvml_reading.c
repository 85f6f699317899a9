#include "daemon/scanner/sources/nvml_reading.h"

#include "common/array.h"
#include "common/text.h"
#include "common/util.h"
#include "daemon/scanner/sources/buffer.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    INSTANCE_IDS = 64
};

/* One line about a process. It is in several lists, with the same memory in each. */
struct entry {
    uint64_t pid, bytes, instance;
};

/* What a card's own handle answered, or what all its MIG instances did together. */
struct part {
    struct gpu_totals totals;
    uint64_t memory_error;
    struct entry *entries;
    size_t count, capacity;
    bool is_listed;
    char fault[NVML_FAULT_SIZE];
};

/* One GPU's lines. */
struct block {
    char name[96], pci[GPU_PCI_SIZE];
    uint8_t uuid[GPU_UUID_SIZE];
    bool has_uuid, is_skipped;
    struct part card, instances;
    bool is_in_instance;
    uint64_t instance;          /* its GPU instance */
    uint64_t instances_counted; /* a bit for each: its compute instances all tell of one memory */
};

/* ---- Parsing ---- */

static void copy_line(char *out, size_t size, const char *line)
{
    snprintf(out, size, "%.*s", (int)min_u64(strcspn(line, "\n"), size), line);
}

static bool take_number(const char **line, uint64_t *number)
{
    text_take(line, " ");
    return text_take_number(line, number);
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

static bool block_take_memory(struct block *block, struct part *part, const char *line)
{
    const uint64_t bit = block->is_in_instance ? UINT64_C(1) << block->instance % INSTANCE_IDS : 0;
    uint64_t size, used, reserved = 0;

    if (!take_number(&line, &size) || !take_number(&line, &used))
        return false;
    take_number(&line, &reserved);
    if (!(block->instances_counted & bit)) {
        part->totals.size += min_u64(size, BYTES_MAX);
        part->totals.used += min_u64(used, BYTES_MAX);
        part->totals.reserved += min_u64(reserved, BYTES_MAX);
    }
    block->instances_counted |= bit;
    return true;
}

static bool block_take_process(const struct block *block, struct part *part, const char *line)
{
    struct entry entry = {.bytes = NVML_BYTES_UNKNOWN};

    if (!take_number(&line, &entry.pid) || entry.pid > UINT32_MAX ||
        (!text_take(&line, " unknown") && !take_number(&line, &entry.bytes)) ||
        !take_number(&line, &entry.instance))
        return false;
    if (entry.bytes > BYTES_MAX)
        entry.bytes = NVML_BYTES_UNKNOWN;
    if (block->is_in_instance)
        entry.instance = block->instance;
    if (array_reserve(part->entries, part->capacity, part->count + 1))
        part->entries[part->count++] = entry;
    return true;
}

static bool block_take_line(struct block *block, const char *line)
{
    struct part *part = block->is_in_instance ? &block->instances : &block->card;

    if (text_take(&line, "memory "))
        return block_take_memory(block, part, line);
    if (text_take(&line, "process "))
        return block_take_process(block, part, line);
    if (text_take(&line, "no-memory "))
        return take_number(&line, &part->memory_error);
    if (text_take(&line, "instance "))
        return block->is_in_instance = take_number(&line, &block->instance);

    if (text_take(&line, "name"))
        copy_line(block->name, sizeof(block->name), line + (*line == ' '));
    else if (text_take(&line, "pci "))
        copy_line(block->pci, sizeof(block->pci), line);
    else if (text_take(&line, "uuid"))
        block->has_uuid = text_take(&line, " ") && parse_uuid(line, block->uuid);
    else if (text_take(&line, "fault "))
        copy_line(part->fault, *part->fault ? 0 : sizeof(part->fault), line);
    else if (text_take(&line, "listed"))
        part->is_listed = true;
    else if (text_take(&line, "skipped"))
        block->is_skipped = true;
    else
        return false;
    return true;
}

/* ---- Readings ---- */

const struct nvml_use *nvml_reading_find(const struct nvml_reading *reading, uint32_t pid)
{
    for (size_t i = 0; i < reading->use_count; i++)
        if (reading->uses[i].pid == pid)
            return &reading->uses[i];
    return NULL;
}

static void reading_drop(struct nvml_reading *reading)
{
    if (reading->gpu)
        reading->gpu->totals = (struct gpu_totals){0};
    free(reading->uses);
    *reading = (struct nvml_reading){0};
}

static void readings_keep_first(struct nvml_readings *readings, size_t count)
{
    for (size_t i = count; i < NVML_GPUS_MAX; i++)
        reading_drop(&readings->items[i]);
    readings->count = count;
}

void nvml_readings_drop(struct nvml_readings *readings)
{
    readings_keep_first(readings, 0);
}

/* By process, then by instance, and then with the largest known size first. */
static int entry_compare(const void *left, const void *right)
{
    const struct entry *a = left, *b = right;

    if (a->pid != b->pid)
        return compare_u64(a->pid, b->pid);
    /* An unknown size wraps round to the smallest. */
    return compare_u64(a->instance, b->instance) ?: compare_u64(b->bytes + 1, a->bytes + 1);
}

/* A process has the sum of its instances. Where that is unknown, its figure in `old` stands. */
static void reading_add_up(struct nvml_reading *reading, struct part *part,
                           const struct nvml_reading *old, uint64_t asked_at)
{
    struct nvml_use *use = NULL;

    if (!part->count || !(reading->uses = calloc(part->count, sizeof(*reading->uses))))
        return;
    qsort(part->entries, part->count, sizeof(*part->entries), entry_compare);
    for (const struct entry *entry = part->entries; entry < part->entries + part->count; entry++) {
        if (!use || use->pid != entry->pid) {
            use = &reading->uses[reading->use_count++];
            *use = (struct nvml_use){(uint32_t)entry->pid, NVML_BYTES_UNKNOWN, asked_at};
        } else if (entry[-1].instance == entry->instance) {
            continue;
        }
        if (entry->bytes != NVML_BYTES_UNKNOWN)
            use->bytes = min_u64((use->bytes == NVML_BYTES_UNKNOWN ? 0 : use->bytes) + entry->bytes,
                                 BYTES_MAX);
    }
    for (use = reading->uses; use < reading->uses + reading->use_count; use++) {
        const struct nvml_use *before =
            use->bytes == NVML_BYTES_UNKNOWN ? nvml_reading_find(old, use->pid) : NULL;
        if (before && before->bytes != NVML_BYTES_UNKNOWN)
            *use = *before;
    }
}

static void gpu_take_block(struct gpu *gpu, const struct block *block, uint64_t asked_at)
{
    struct gpu_identity *identity = &gpu->identity;
    const struct part *memory = block->card.totals.size ? &block->card : &block->instances;

    if (block->name[0])
        memcpy(identity->name, block->name, sizeof(identity->name));
    if (block->has_uuid)
        memcpy(identity->uuid, block->uuid, GPU_UUID_SIZE);
    identity->has_uuid |= block->has_uuid;
    strcpy(identity->driver, "nvidia");
    identity->sources |= SOURCE(NVML);
    /* That is how a GB10 says that it has no memory of its own. */
    identity->is_integrated |=
        block->card.memory_error == NVML_ERROR_NOT_SUPPORTED && !block->is_in_instance;
    if (memory->totals.size) {
        gpu->totals = memory->totals;
        gpu->totals.read_at = asked_at;
    }
    gpu->is_used = true;
    gpu->asked_at = clock_ns(CLOCK_MONOTONIC);
}

/* Frees what the block holds. */
static void readings_take_block(struct nvml_readings *readings, size_t index, struct block *block,
                                struct gpus *gpus, uint64_t asked_at)
{
    struct nvml_reading *old = &readings->items[index];
    struct part *listed = block->instances.is_listed ? &block->instances : &block->card;
    struct nvml_reading new = {
        .gpu = block->pci[0]     ? gpus_find_pci(gpus, block->pci)
               : block->has_uuid ? gpus_find_uuid(gpus, block->uuid)
                                 : NULL,
    };

    if (new.gpu)
        gpu_take_block(new.gpu, block, asked_at);
    if (!block->is_skipped) {
        if (new.gpu)
            reading_add_up(&new, listed, old->gpu == new.gpu ? old : &(struct nvml_reading){0},
                           asked_at);
        /* The GPUs' order changes when one goes, so this one may have been another's. */
        if (new.gpu)
            old->gpu = NULL;
        reading_drop(old);
        *old = new;
    }
    if (!readings->fault[0])
        memcpy(readings->fault, listed->fault, NVML_FAULT_SIZE);
    free(block->card.entries);
    free(block->instances.entries);
    *block = (struct block){0};
}

bool nvml_readings_take(struct nvml_readings *readings, const char *answer, struct gpus *gpus,
                        uint64_t asked_at)
{
    struct block block = {0};
    size_t count = 0;
    bool makes_sense = true;

    readings->fault[0] = '\0';
    for (const char *line = answer, *end; (end = strchr(line, '\n')); line = end + 1) {
        if (!text_take(&line, "gpu ")) {
            makes_sense &= block_take_line(&block, line);
        } else if (count < NVML_GPUS_MAX) {
            if (count)
                readings_take_block(readings, count - 1, &block, gpus, asked_at);
            count++;
        } else {
            makes_sense = false;
            break;
        }
    }
    /* With no GPU at all, the block has only the fault that prevented it. */
    readings_take_block(readings, count ? count - 1 : 0, &block, gpus, asked_at);
    readings_keep_first(readings, count);
    return makes_sense;
}
