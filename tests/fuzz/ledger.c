/*
 * Feeds the decoder and the ledger alone, with no sockets or history, and so many times as
 * fast as the whole daemon. An input is a script of batches and samples for a few programs.
 */
#include "daemon/ledger/api/ledger.h"
#include "daemon/intake/decode.h"
#include "daemon/ledger/api/sample.h"
#include "daemon/ledger/core/state.h"
#include "tests/fuzz/books.h"
#include "tests/fuzz/input.h"

enum {
    PROGRAMS = 3,
    BUFFERS_MAX = 4,
    TYPE_SWAPCHAIN = 1000001000,
};

enum step {
    STEP_RAW_BATCH,
    STEP_BATCH,
    STEP_DEVICE,
    STEP_MEMORY,
    STEP_RESOURCE,
    STEP_GONE,
    STEP_SAMPLE,
    STEP_END,
    STEP_COUNT,
};

static struct ledger *ledger;
static struct quota quotas[PROGRAMS];
static struct program programs[PROGRAMS];
static struct time_window windows[PROGRAMS];
static struct arena arena;
static uint64_t now;

static void apply(struct process *process, const struct change *change)
{
    while (!ledger_apply(ledger, process, change))
        continue;
    while (process && !ledger_sweep(ledger, process, change->time))
        continue;
}

static void play_batch(uint32_t index, const Wire__Batch *batch)
{
    struct sequencer sequencer = {0};
    struct change_list *run;

    windows[index].now = now;
    if (!batch || decode_batch(&run, &programs[index], batch, &windows[index]))
        return;
    sequencer_push(&sequencer, run);
    for (size_t i = 0; i < batch->n_failures; i++)
        if (!decode_failure(&run, &programs[index], batch->failures[i], windows[index]))
            sequencer_push(&sequencer, run);
    while (sequencer_has_until(&sequencer, UINT64_MAX)) {
        struct program_change taken;
        sequencer_take(&sequencer, &taken);
        apply(taken.program->process, &taken.change);
        free(taken.change.detail);
    }
}

static Wire__DeviceInfo *take_device(void)
{
    const uint8_t traits = take_byte();
    Wire__DeviceInfo *info = arena_message(&arena, &wire__device_info__descriptor);

    info->uuid = (ProtobufCBinaryData){UUID_SIZE, (uint8_t *)&"the uuid of a GPU"[traits & 1]};
    info->pci = traits & 2 ? "1" : "";
    info->id_space = traits >> 2 & 1;
    info->located = traits >> 3 & 1;
    info->resources = true;
    info->heaps = arena_messages(&arena, &wire__heap_info__descriptor, info->n_heaps = 2);
    info->heaps[traits >> 4 & 1]->device_local = true;
    return info;
}

static Wire__Sharing *take_sharing(void)
{
    Wire__Sharing *sharing = arena_message(&arena, &wire__sharing__descriptor);
    const uint8_t keys = take_byte();

    sharing->born = now;
    sharing->has_id = keys & 1;
    sharing->id = keys >> 1 & 1;
    sharing->n_files = keys >> 2 & 1;
    sharing->files = arena_messages(&arena, &wire__file_identity__descriptor, 1);
    sharing->files[0]->inode = (keys >> 3) % BUFFERS_MAX;
    return sharing;
}

/* The likely kinds of change take a few bytes each, so that short inputs reach deep. */
static void play_change(uint32_t index, enum step step)
{
    Wire__Change change = WIRE__CHANGE__INIT, *changes = &change;
    Wire__Batch batch = WIRE__BATCH__INIT;
    const uint8_t byte = take_byte();

    change.record = 1 + byte % 16;
    change.device = byte >> 4 & 1;
    change.time = byte >> 5 & 1 ? 0 : now;
    if (step == STEP_DEVICE) {
        change.device_info = take_device();
    } else if (step == STEP_MEMORY) {
        const uint8_t flags = take_byte();
        change.flags = WIRE__FLAG__FLAG_COUNTED ^ (flags & 127);
        change.heap = flags >> 7;
        change.type = byte >> 6 & 1 ? TYPE_SWAPCHAIN : 8;
        change.size = take_number();
        change.sharing = byte >> 7 ? take_sharing() : NULL;
    } else if (step == STEP_RESOURCE) {
        change.flags = WIRE__FLAG__FLAG_RESOURCE;
        change.type = 9 + (byte >> 6 & 1);
        change.memory = take_byte() % 17;
        change.offset = take_number();
        change.size = take_number();
    } else {
        change.flags = WIRE__FLAG__FLAG_GONE;
    }
    batch.changes = &changes;
    batch.n_changes = 1;
    play_batch(index, &batch);
}

static uint64_t take_sampled_bytes(void)
{
    return take_number() % (UINT64_C(1) << 42);
}

static void play_sample(uint32_t index)
{
    static const struct gpu_info cards[] = {{.pci = "1"}, {.pci = "2"}};
    const uint8_t shape = take_byte();
    struct gpu *gpu = gpus_obtain(ledger, &cards[shape & 1], NULL, NULL);
    struct sample_usage usage = {.gpu = gpu};
    struct sample_buffer buffers[BUFFERS_MAX];
    struct sample sample = {.began = shape & 2 ? 0 : now,
                            .usage_count = shape >> 2 & 1,
                            .usages = &usage,
                            .buffers = buffers};

    usage.private_bytes[take_byte() % PLACE_COUNT] = take_sampled_bytes();
    usage.unidentified = shape & 8 ? take_sampled_bytes() : 0;
    for (uint32_t inode = 0; inode < BUFFERS_MAX; inode++) {
        if (!(shape >> (4 + inode) & 1))
            continue;
        const uint8_t traits = take_byte();
        buffers[sample.buffer_count++] = (struct sample_buffer){
            inode,
            take_sampled_bytes(),
            traits & 1 ? NULL : gpu,
            "",
            "",
            (traits >> 2) % PLACE_COUNT,
            traits & 2,
        };
    }
    apply(programs[index].process,
          &(struct change){.kind = CHANGE_SAMPLE, .time = now, .detail = &sample});
    apply(NULL, &(struct change){.kind = CHANGE_SCAN_END, .time = now});
}

static void play_step(void)
{
    static const uint8_t ends[] = {CHANGE_DISCONNECT, CHANGE_EXIT, CHANGE_SCANNER_GONE};
    const uint8_t byte = take_byte();
    const uint32_t index = byte % PROGRAMS;
    const enum step step = byte / PROGRAMS % STEP_COUNT;

    now += byte & 128 ? NS_PER_S : 1;
    if (step == STEP_RAW_BATCH) {
        const ProtobufCBinaryData raw = take_bytes(&arena, take_byte() % 64);
        play_batch(index, arena_unpack(&arena, &wire__batch__descriptor, raw.data, raw.len));
    } else if (step == STEP_BATCH) {
        play_batch(index, take_message(&arena, &wire__batch__descriptor));
    } else if (step == STEP_SAMPLE) {
        play_sample(index);
    } else if (step == STEP_END) {
        apply(programs[index].process,
              &(struct change){.kind = ends[take_byte() % ARRAY_SIZE(ends)], .time = now});
    } else {
        play_change(index, step);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    now = 0;
    ledger = ledger_new();
    for (uint32_t i = 0; i < PROGRAMS; i++) {
        quotas[i] = (struct quota){0};
        windows[i] = (struct time_window){0};
        programs[i].process =
            ledger_add_process(ledger, 1 + i, i / 2, &quotas[i / 2], &programs[i]);
    }
    for (input_begin(data, size); input_is_left(); arena_reset(&arena))
        play_step();
    ledger_settle(ledger);
    books_check(ledger);
    for (uint32_t i = 0; i < PROGRAMS; i++)
        ledger_remove_process(ledger, programs[i].process, now);
    ledger_settle(ledger);
    if (ledger->used.value || ledger->unidentified || ledger->quota.used[QUOTA_BYTES])
        abort();
    ledger_free(ledger);
    return 0;
}
