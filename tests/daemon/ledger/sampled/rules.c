/* The rules for the kernel's view, and for telling GPUs and heaps apart, one case each. */
#include "tests/daemon/ledger/rig.h"

enum {
    TYPE_SWAPCHAIN = 1000001000,
    FRAME = 77, /* an inode */
};

static struct change sample_with(uint64_t private, uint64_t unidentified)
{
    rig.now += NS_PER_S;
    struct change change = change_sample(rig.now);
    struct sample_usage *usage = sample_add_usage(&change, 0);

    usage->private_bytes[PLACE_DEVICE] = private;
    usage->unidentified = unidentified;
    return change;
}

static struct sample_usage *first_usage(struct change change)
{
    const struct sample *sample = change.detail;
    return sample->usages;
}

static void scan(struct process *process, struct change sample)
{
    rig_apply(process, sample);
    rig_apply(NULL, change_scan_end());
}

static void scan_with_frame(struct process *process, uint64_t private, uint64_t size, bool imported)
{
    struct change sample = sample_with(private, 0);
    sample_add_buffer(&sample, 0, FRAME, size)->imported = imported;
    scan(process, sample);
}

static void process_has_the_larger_of_the_two_counts(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);

    allocate(a, .size = 16 * MIB);
    scan(a, sample_with(19 * MIB, 0));
    assert_int_equal(figures_of(a).rss, 19 * MIB);
    assert_int_equal(figures_of(a).other, 3 * MIB);

    const uint64_t more = allocate(a, .size = 4 * MIB);
    assert_int_equal(figures_of(a).rss, 23 * MIB);
    rig_apply(a, change_gone(more));
    scan(a, sample_with(10 * MIB, 0));
    assert_int_equal(figures_of(a).rss, 16 * MIB);
    assert_int_equal(figures_of(a).other, 0);
    assert_int_equal(a->totals.peak, 23 * MIB);
}

static void export_between_samples_is_no_peak(void **state)
{
    struct process *a = rig_process(0);

    scan(a, sample_with(14 * MIB, 0));
    scan_with_frame(a, 8 * MIB, 6 * MIB, false);
    assert_int_equal(rig.ledger->used.value, 14 * MIB);
    assert_int_equal(rig.ledger->used.high, 14 * MIB);
}

static void memory_without_identity_is_not_counted_for_each_holder(void **state)
{
    struct process *a = rig_process(0), *b = rig_process(0);

    scan_with_frame(a, 8 * MIB, 6 * MIB, false);
    scan(b, sample_with(2 * MIB, 6 * MIB));
    assert_int_equal(rig.ledger->used.value, 16 * MIB);
    assert_int_equal(figures_of(b).rss, 8 * MIB);
    assert_int_equal(figures_of(b).estimated, 6 * MIB);

    scan(a, sample_with(8 * MIB, 6 * MIB));
    assert_int_equal(rig.ledger->used.value, 16 * MIB);
    assert_int_equal(figures_of(a).pss, 11 * MIB);
    assert_int_equal(figures_of(b).pss, 5 * MIB);

    rig_apply(a, change_exit());
    assert_int_equal(figures_of(b).pss, 8 * MIB);
    assert_int_equal(rig.ledger->used.high, 16 * MIB);
}

static void layers_import_is_not_unidentified(void **state)
{
    struct process *a = rig_process(0), *b = rig_start(0, LOCAL_IDS);

    scan_with_frame(a, 0, 6 * MIB, false);
    import(b, .size = 6 * MIB, .files = {FRAME});
    scan(b, sample_with(2 * MIB, 6 * MIB));
    assert_int_equal(rig.ledger->used.value, 8 * MIB);
    assert_int_equal(figures_of(b).estimated, 0);
    assert_int_equal(figures_of(b).pss, 5 * MIB);
}

static void buffer_of_no_known_gpu_has_a_row_of_its_own_until_one_is_found(void **state)
{
    struct process *holder = rig_process(0), *maker = rig_process(0);
    struct change sample = change_sample(rig.now);

    sample_add_buffer(&sample, -1, FRAME, 6 * MIB);
    scan(holder, sample);
    assert_int_equal(gpus_obtain_unplaced(rig.ledger)->used.value, 6 * MIB);
    scan_with_frame(maker, 0, 6 * MIB, false);
    assert_int_equal(gpus_obtain_unplaced(rig.ledger)->used.value, 0);
    assert_int_equal(rig.ledger->used.value, 6 * MIB);
}

static uint64_t add_swapchain_image(struct process *process, uint64_t size, uint16_t flags)
{
    struct change image =
        change_reference((struct reference){.size = size, .flags = OBJECT_INTERNAL | flags});
    image.type = TYPE_SWAPCHAIN;
    return rig_apply(process, image);
}

static void swapchain_image_meets_the_compositor_at_its_measured_size(void **state)
{
    struct process *game = rig_start(0, LOCAL_IDS), *compositor = rig_process(0);

    allocate(game, .size = 10 * MIB);
    const uint64_t image = add_swapchain_image(game, 7 * MIB + 1, OBJECT_ESTIMATED);
    scan_with_frame(game, 10 * MIB, 8 * MIB, false);
    scan_with_frame(compositor, 0, 8 * MIB, true);
    assert_int_equal(rig.ledger->used.value, 18 * MIB);
    assert_int_equal(rig.ledger->used.high, 18 * MIB);
    assert_int_equal(figures_of(game).estimated, 0);
    assert_int_equal(figures_of(game).pss, 14 * MIB);

    rig_apply(NULL, (struct change){.kind = CHANGE_SCANNER_GONE, .time = ++rig.now});
    assert_int_equal(figures_of(game).estimated, 7 * MIB + 1);
    scan_with_frame(game, 10 * MIB, 8 * MIB, false);
    rig_apply(game, change_gone(image));
    assert_int_equal(rig.ledger->used.value, 10 * MIB);
    assert_int_equal(rig.ledger->used.high, 18 * MIB);
}

static void image_that_changes_after_it_has_given_way_counts_as_it_then_is(void **state)
{
    struct process *game = rig_start(0, LOCAL_IDS);
    const uint64_t image = add_swapchain_image(game, 7 * MIB, OBJECT_ESTIMATED);

    scan_with_frame(game, 0, 8 * MIB, false);
    rig_apply(game, (struct change){.kind = CHANGE_OBJECT,
                                    .time = ++rig.now,
                                    .record = image,
                                    .type = TYPE_SWAPCHAIN,
                                    .size = 7 * MIB,
                                    .flags = OBJECT_COUNTED,
                                    .heap = HEAP_UNKNOWN});
    assert_int_equal(figures_of(game).estimated, 0);
    assert_int_equal(game->placed[PLACE_DEVICE].value, 0);
    assert_int_equal(rig.ledger->used.high, 8 * MIB);
}

static void internal_memory_gives_way_to_the_same_dma_buf(void **state)
{
    struct process *game = rig_start(0, LOCAL_IDS), *compositor = rig_process(0);

    const uint64_t internal = allocate(game, .size = 8 * MIB, .flags = OBJECT_INTERNAL);
    scan_with_frame(game, 0, 8 * MIB, false);
    scan_with_frame(compositor, 0, 8 * MIB, true);
    assert_int_equal(figures_of(game).rss, 8 * MIB);
    assert_int_equal(figures_of(game).pss, 4 * MIB);
    rig_apply(game, change_gone(internal));
    assert_int_equal(rig.ledger->used.value, 8 * MIB);
    assert_int_equal(rig.ledger->used.high, 8 * MIB);
}

static void figures_of_a_late_source_stand(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);
    const uint64_t memory = allocate(a, .size = 16 * MIB);

    scan(a, sample_with(19 * MIB, 0));
    const uint64_t read_at = rig.now;
    rig_apply(a, change_gone(memory));
    rig.now += 10 * NS_PER_S;
    struct change repeated = sample_with(19 * MIB, 0);
    first_usage(repeated)->began = read_at;
    scan(a, repeated);
    assert_int_equal(figures_of(a).rss, 3 * MIB);
    assert_int_equal(process_late_since(a), read_at);
}

static void scan_places(struct process *process, uint64_t device, uint64_t host)
{
    struct change sample = sample_with(device, 0);

    first_usage(sample)->private_bytes[PLACE_HOST] = host;
    scan(process, sample);
}

static void memory_without_pages_has_not_spilled(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);

    allocate(a, .size = 40 * MIB);
    scan_places(a, 10 * MIB, 20 * MIB);
    assert_int_equal(figures_of(a).rss, 40 * MIB);
    assert_int_equal(a->placed[PLACE_DEVICE].value, 10 * MIB);
    assert_int_equal(a->placed[PLACE_SPILLED].value, 20 * MIB);
}

static void spill_ends_with_its_memory_or_the_scanner(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);
    const uint64_t large = allocate(a, .size = 30 * MIB);

    allocate(a, .size = 10 * MIB);
    scan_places(a, 15 * MIB, 25 * MIB);
    assert_int_equal(a->placed[PLACE_SPILLED].value, 25 * MIB);
    rig_apply(a, change_gone(large));
    assert_int_equal(a->placed[PLACE_SPILLED].value, 10 * MIB);
    rig_apply(NULL, (struct change){.kind = CHANGE_SCANNER_GONE, .time = ++rig.now});
    assert_int_equal(a->placed[PLACE_DEVICE].value, 10 * MIB);
    assert_int_equal(process_gpu_figures(a->gpus).of[FIGURE_SPILLED], FIGURE_UNKNOWN);
}

static uint32_t gpu_number(struct gpu_info info)
{
    return gpus_obtain(rig.ledger, &info, NULL, NULL)->id;
}

#define GPU_NUMBER(...) gpu_number((struct gpu_info){__VA_ARGS__})

static void gpus_join_by_address_then_node_then_uuid(void **state)
{
    rig_process(0);
    assert_int_equal(GPU_NUMBER(.uuid = {1}, .pci = "0000:03:00.0"), 0);
    assert_int_equal(GPU_NUMBER(.uuid = {1}, .pci = "0000:04:00.0"), 1);
    assert_int_equal(GPU_NUMBER(.uuid = {2}, .pci = "0000:03:00.0"), 0);
    assert_int_equal(GPU_NUMBER(.uuid = {1}), 0);
    assert_int_equal(GPU_NUMBER(.drm_render = 130), 2);
    assert_int_equal(GPU_NUMBER(.drm_render = 131), 3);
    assert_int_equal(GPU_NUMBER(.uuid = {3}, .drm_primary = 2, .drm_render = 130), 2);
    assert_int_equal(GPU_NUMBER(.uuid = {3}), 2);
    assert_int_equal(GPU_NUMBER(.pci = "0000:05:00.0"), 4);
    assert_int_equal(GPU_NUMBER(.uuid = {4}, .pci = "0000:06:00.0", .drm_render = 130), 5);
}

static void gpu_stored_by_uuid_keeps_its_number_though_the_scanner_comes_first(void **state)
{
    rig_process(0);
    gpus_add(rig.ledger, 5, &(struct gpu_info){.uuid = {1}});
    gpus_add(rig.ledger, 6, &(struct gpu_info){.uuid = {2}});
    assert_int_equal(GPU_NUMBER(.uuid = {2}, .pci = "0000:04:00.0"), 6);
    assert_int_equal(GPU_NUMBER(.pci = "0000:03:00.0"), 7);
    assert_int_equal(GPU_NUMBER(.uuid = {1}, .pci = "0000:03:00.0"), 5);
    assert_int_equal(GPU_NUMBER(.pci = "0000:03:00.0"), 5);
}

static void old_layer_and_kernel_are_not_added(void **state)
{
    struct process *a = rig_process(0);
    struct change device = change_device(0, 1, LOCAL_IDS);

    device.device_info->gpu.located = false;
    rig_apply(a, device);
    allocate(a, .size = 16 * MIB);
    scan(a, sample_with(19 * MIB, 0));
    assert_int_equal(rig.ledger->used.value, 19 * MIB);
}

static struct process *start_with_device_heap(uint32_t heap)
{
    struct process *process = rig_process(0);
    struct change device = change_device(0, 0, LOCAL_IDS);

    for (uint32_t i = 0; i < RIG_HEAPS; i++)
        device.device_info->gpu.heaps[i].device_local = i == heap;
    device.device_info->gpu.heaps[heap].size = 1000 * MIB + heap;
    rig_apply(process, device);
    return process;
}

static void heaps_are_merged_by_class_and_not_by_index(void **state)
{
    struct process *a = start_with_device_heap(0), *b = start_with_device_heap(1);

    allocate(a, .size = 64 * MIB, .heap = 0);
    allocate(b, .size = 32 * MIB, .heap = 1);
    allocate(b, .size = 256 * MIB, .heap = 0);
    assert_int_equal(rig_gpu(0)->info.heap_count, 2);
    assert_int_equal(rig_gpu(0)->heaps[0].value, 96 * MIB);
    assert_int_equal(rig_gpu(0)->heaps[1].value, 256 * MIB);
    assert_int_equal(b->placed[PLACE_DEVICE].value, 32 * MIB);
    assert_int_equal(b->placed[PLACE_HOST].value, 256 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(process_has_the_larger_of_the_two_counts),
        RIG_TEST(export_between_samples_is_no_peak),
        RIG_TEST(memory_without_identity_is_not_counted_for_each_holder),
        RIG_TEST(layers_import_is_not_unidentified),
        RIG_TEST(buffer_of_no_known_gpu_has_a_row_of_its_own_until_one_is_found),
        RIG_TEST(swapchain_image_meets_the_compositor_at_its_measured_size),
        RIG_TEST(image_that_changes_after_it_has_given_way_counts_as_it_then_is),
        RIG_TEST(internal_memory_gives_way_to_the_same_dma_buf),
        RIG_TEST(figures_of_a_late_source_stand),
        RIG_TEST(memory_without_pages_has_not_spilled),
        RIG_TEST(spill_ends_with_its_memory_or_the_scanner),
        RIG_TEST(gpus_join_by_address_then_node_then_uuid),
        RIG_TEST(gpu_stored_by_uuid_keeps_its_number_though_the_scanner_comes_first),
        RIG_TEST(old_layer_and_kernel_are_not_added),
        RIG_TEST(heaps_are_merged_by_class_and_not_by_index),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
