#include "tests/daemon/ledger/rig.h"

struct rig rig;

static void on_refusal(void *context, const struct process *process, const char *resource)
{
    rig.refused = resource;
}

int rig_teardown(void **state)
{
    if (rig.pids == 0)
        return 0;
    list_for_each (struct process, process, &rig.ledger->processes, link)
        ledger_remove_process(rig.ledger, process, ++rig.now);
    ledger_settle(rig.ledger);

    uint64_t left = rig.ledger->used.value;
    list_for_each (struct gpu, gpu, &rig.ledger->gpus, link)
        left |= gpu->used.value | gpu->heaps[0].value | gpu->heaps[1].value | gpu->devices |
                gpu->buffer_bytes | gpu->placed[PLACE_DEVICE] | gpu->placed[PLACE_HOST];
    for (size_t resource = 0; resource < QUOTA_COUNT; resource++)
        for (size_t user = 0; resource != QUOTA_NEW_GPUS && user < RIG_USERS; user++)
            left |= rig.quotas[user].used[resource] | rig.ledger->quota.used[resource];

    share_groups_clear(rig.ledger);
    left |= rig.ledger->unidentified | rig.ledger->tombstone_count | rig.ledger->tombstone_bytes;
    ledger_free(rig.ledger);
    rig = (struct rig){0};
    return left != 0;
}

static void *zeroed(size_t size)
{
    void *memory = calloc(1, size);
    if (!memory)
        abort();
    return memory;
}

struct process *rig_process(uint32_t uid)
{
    if (rig.pids == 0)
        rig.ledger = ledger_new();
    assert_non_null(rig.ledger);
    rig.ledger->observer.on_refusal = on_refusal;

    struct process *process =
        ledger_add_process(rig.ledger, ++rig.pids, uid, &rig.quotas[uid], NULL);
    assert_non_null(process);
    return process;
}

static struct change change_new(enum change_kind kind)
{
    rig.now++;
    return (struct change){.kind = kind, .time = rig.now, .record = rig.now};
}

struct change change_device(uint32_t number, uint8_t gpu, uint64_t id_space)
{
    struct change change = change_new(CHANGE_DEVICE);

    change.device = number;
    change.device_info = zeroed(sizeof(*change.device_info));
    change.device_info->gpu.uuid[0] = gpu;
    change.device_info->gpu.located = true;
    change.device_info->gpu.heap_count = RIG_HEAPS;
    change.device_info->gpu.heaps[0].device_local = true;
    change.device_info->traits.id_space = id_space;
    return change;
}

struct change change_reference(struct reference reference)
{
    struct change change = change_new(CHANGE_OBJECT);

    change.device = reference.device;
    change.size = reference.size;
    change.heap = reference.heap;
    change.flags = reference.flags | OBJECT_COUNTED;
    change.handle = change.record = reference.born ? reference.born : rig.now;
    if (!reference.id && !reference.files[0])
        return change;

    struct sharing *sharing =
        zeroed(sizeof(*sharing) + ARRAY_SIZE(reference.files) * sizeof(sharing->files[0]));
    sharing->born = change.record;
    sharing->has_id = reference.id != 0;
    sharing->id = reference.id;
    for (size_t i = 0; i < ARRAY_SIZE(reference.files) && reference.files[i]; i++)
        sharing->files[sharing->file_count++].inode = reference.files[i];
    change.sharing = sharing;
    return change;
}

struct change change_gone(uint64_t record)
{
    struct change change = change_new(CHANGE_GONE);
    change.record = record;
    return change;
}

struct change change_exit(void)
{
    return change_new(CHANGE_EXIT);
}

struct change change_sample(uint64_t began)
{
    struct change change = change_new(CHANGE_SAMPLE);
    struct sample *sample = change.detail =
        zeroed(sizeof(*sample) + RIG_GPUS_MAX * sizeof(*sample->usages) +
               RIG_BUFFERS_MAX * sizeof(*sample->buffers));

    sample->began = began;
    sample->usages = (struct sample_usage *)(sample + 1);
    sample->buffers = (struct sample_buffer *)(sample->usages + RIG_GPUS_MAX);
    return change;
}

static struct gpu *obtain_gpu(uint8_t gpu)
{
    const struct gpu_info info = {.uuid = {gpu}};
    return gpus_obtain(rig.ledger, &info, NULL, NULL);
}

struct sample_usage *sample_add_usage(struct change *change, uint8_t gpu)
{
    struct sample *sample = change->detail;
    struct sample_usage *usage = &sample->usages[sample->usage_count++];

    assert_true(sample->usage_count <= RIG_GPUS_MAX);
    usage->gpu = obtain_gpu(gpu);
    return usage;
}

struct sample_buffer *sample_add_buffer(struct change *change, int32_t gpu, uint64_t inode,
                                        uint64_t size)
{
    struct sample *sample = change->detail;
    struct sample_buffer *buffer = &sample->buffers[sample->buffer_count++];

    assert_true(sample->buffer_count <= RIG_BUFFERS_MAX);
    *buffer = (struct sample_buffer){inode, size, gpu < 0 ? NULL : obtain_gpu(gpu), "drm", ""};
    return buffer;
}

struct change change_scan_end(void)
{
    struct change change = change_new(CHANGE_SCAN_END);
    change.handle = COVERS_ALL;
    return change;
}

uint64_t rig_apply(struct process *process, struct change change)
{
    while (!ledger_apply(rig.ledger, process, &change))
        continue;
    while (process && !ledger_sweep(rig.ledger, process, change.time))
        continue;
    ledger_settle(rig.ledger);
    free(change.detail);
    return change.record;
}

struct process *rig_start(uint32_t uid, uint64_t id_space)
{
    struct process *process = rig_process(uid);
    rig_apply(process, change_device(0, 0, id_space));
    return process;
}

const struct gpu *rig_gpu(uint8_t gpu)
{
    list_for_each (struct gpu, known, &rig.ledger->gpus, link)
        if (known->info.uuid[0] == gpu)
            return known;
    return NULL;
}

struct sums figures_of(const struct process *process)
{
    struct sums sum = {0};

    for (const struct process_gpu *process_gpu = process->gpus; process_gpu;
         process_gpu = process_gpu->next) {
        sum.rss += process_gpu->rss.value;
        sum.pss += process_gpu->pss;
        sum.shared += process_gpu->shared;
        sum.internal += process_gpu->internal;
        sum.other += process_gpu->other;
        sum.estimated += process_gpu->estimated;
        assert_int_equal(process_gpu->placed[PLACE_UNKNOWN] + process_gpu->placed[PLACE_DEVICE] +
                             process_gpu->placed[PLACE_HOST],
                         process_gpu->rss.value);
    }
    assert_int_equal(sum.rss, process->rss.value);
    return sum;
}
