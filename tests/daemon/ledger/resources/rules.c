/* The rules of docs/resources.md, case by case. */
#include "tests/daemon/ledger/resources/rig.h"

static uint64_t bound_for(const struct process *process, enum purpose purpose)
{
    return process->gpus->blocks.bound.bytes[purpose];
}

static void overlaps_count_once_and_resources_allocate_nothing(void **state)
{
    struct process *process = rig_start_followed(0);
    const uint64_t block = add_block(process, .size = 64 * MIB);

    const uint64_t first = place(process, block, 0, 4 * MIB, PURPOSE_GEOMETRY);
    place(process, block, 3 * MIB, 2 * MIB, PURPOSE_SHADER_DATA);
    place(process, block, 8 * MIB, 4 * MIB, PURPOSE_TEXTURES);
    assert_int_equal(unused_of(process), 55 * MIB);
    assert_int_equal(bound_for(process, PURPOSE_GEOMETRY), 4 * MIB);
    assert_int_equal(bound_for(process, PURPOSE_SHADER_DATA), 1 * MIB);
    assert_int_equal(process->rss.value, 64 * MIB);
    assert_int_equal(rig.ledger->used.value, 64 * MIB);

    rig_apply(process, change_gone(first));
    assert_int_equal(bound_for(process, PURPOSE_SHADER_DATA), 2 * MIB);
    assert_int_equal(unused_of(process), 58 * MIB);
}

static void a_spanning_buffer_is_passed_over_only_beside_others(void **state)
{
    struct process *process = rig_start_followed(0);
    const uint64_t block = add_block(process, .size = 64 * MIB);

    place(process, block, 0, 64 * MIB, PURPOSE_GEOMETRY);
    assert_int_equal(unused_of(process), 0);
    assert_false(process_unused(process, NULL).upper_bound);

    const uint64_t image = place(process, block, 0, 4 * MIB, PURPOSE_TEXTURES);
    assert_int_equal(unused_of(process), 60 * MIB);
    assert_true(process_unused(process, NULL).upper_bound);

    rig_apply(process, change_gone(image));
    assert_int_equal(bound_for(process, PURPOSE_GEOMETRY), 64 * MIB);
    assert_false(process_unused(process, NULL).upper_bound);
}

static void resources_of_a_freed_block_stay_out_of_the_next_with_its_id(void **state)
{
    struct process *process = rig_start_followed(0);
    const uint64_t block = add_block(process, .size = 8 * MIB);
    const uint64_t orphan = place(process, block, 0, MIB);

    rig_apply(process, change_gone(block));
    assert_int_equal(unused_of(process), 0);
    add_block(process, .size = 8 * MIB, .born = block);
    assert_int_equal(unused_of(process), 8 * MIB);
    place(process, block, 0, 2 * MIB);
    rig_apply(process, change_gone(orphan));
    assert_int_equal(unused_of(process), 6 * MIB);
}

static void resources_stay_in_a_block_that_its_driver_reports_late(void **state)
{
    struct process *process = rig_start_followed(0);
    struct change early = change_block((struct reference){0});

    early.flags = 0;
    const uint64_t block = rig_apply(process, early);
    place(process, block, 0, 8 * MIB);
    place(process, block, 0, MIB);
    place(process, block, 8 * MIB, MIB);
    const uint64_t last = place(process, block, 7 * MIB, 2 * MIB);
    assert_int_equal(unused_of(process), 0);

    add_block(process, .size = 8 * MIB, .born = block);
    assert_int_equal(process->rss.value, 8 * MIB);
    assert_int_equal(unused_of(process), 6 * MIB);
    assert_int_equal(process->gpus->blocks.pooled, 6 * MIB);
    rig_apply(process, change_gone(last));
    assert_int_equal(unused_of(process), 7 * MIB);
}

static void a_resource_with_addresses_is_one_record(void **state)
{
    struct process *process = rig_start_followed(0);
    const uint64_t block = add_block(process, .size = 8 * MIB);
    const uint64_t id = place(process, block, 0, MIB);
    struct change again = change_resource((struct placing){block, 0, MIB, .record = id});

    again.flags |= OBJECT_MAPPED;
    again.address = 0x1000;
    again.extent = MIB;
    rig_apply(process, again);
    assert_int_equal(record_find(process, id)->address, 0x1000);
    assert_int_equal(record_find(process, id)->since, id);
    assert_int_equal(process->store.index.count, 3);
    assert_int_equal(unused_of(process), 7 * MIB);

    place(process, block, 7 * MIB + 1, MIB, .record = id);
    assert_int_equal(unused_of(process), 7 * MIB + 1);
}

static void only_the_programs_own_memory_on_the_same_device_is_a_block(void **state)
{
    struct process *process = rig_start_followed(0);
    const uint64_t device = rig_follow(process, 1, 1);

    place(process, add_block(process, .size = MIB, .flags = OBJECT_INTERNAL), 0, MIB);
    place(process, allocate(process, .size = MIB), 0, MIB);
    place(process, device, 0, MIB);
    place(process, add_block(process, .size = 4 * MIB, .device = 1), 0, MIB);
    assert_int_equal(unused_of(process), 4 * MIB);
    assert_int_equal(process_unused(process, process->gpus).bytes, 0);
    assert_int_equal(process_unused(process, process->gpus->next).bytes, 4 * MIB);

    rig_apply(process, change_gone(device));
    assert_int_equal(unused_of(process), 0);
}

static void unused_is_unknown_where_resources_are_not_followed(void **state)
{
    struct process *process = rig_process(0);

    assert_false(process_unused(process, NULL).known);
    rig_follow(process, 0, 0);
    assert_true(process_unused(process, NULL).known);
    rig_apply(process, change_device(1, 1, TRUSTED_IDS));
    assert_false(process_unused(process, NULL).known);
    assert_true(process_unused(process, process->gpus).known);
}

static void each_holder_of_a_shared_block_has_its_own_resources(void **state)
{
    struct process *a = rig_start_followed(0), *b = rig_start_followed(0);

    place(a, add_block(a, .size = 8 * MIB, .files = {7}), 0, 6 * MIB);
    place(b, add_block(b, .size = 8 * MIB, .files = {7}, .flags = OBJECT_IMPORTED), 0, MIB);
    assert_int_equal(rig.ledger->used.value, 8 * MIB);
    assert_int_equal(unused_of(a), 2 * MIB);
    assert_int_equal(unused_of(b), 7 * MIB);
}

static void references_of_one_process_to_one_object_are_one_block(void **state)
{
    for (size_t first_to_go = 0; first_to_go < 3; first_to_go++) {
        struct process *process = rig_start_followed(0);
        uint64_t references[3];

        for (size_t i = 0; i < 3; i++) {
            references[i] = add_block(process, .size = 8 * MIB, .files = {7 + first_to_go},
                                      .flags = i ? OBJECT_IMPORTED : 0);
            place(process, references[i], i * MIB, 2 * MIB);
        }
        for (size_t i = 0; i < 3; i++) {
            assert_int_equal(process->rss.value, 8 * MIB);
            assert_int_equal(process->gpus->blocks.count, 1);
            assert_int_equal(unused_of(process), 4 * MIB);
            assert_int_equal(
                block_status(block_of(record_find(process, references[(first_to_go + i) % 3])))
                    .bound,
                4 * MIB);
            rig_apply(process, change_gone(references[(first_to_go + i) % 3]));
        }
        assert_int_equal(process->gpus->blocks.count, 0);
        assert_int_equal(unused_of(process), 0);
    }
}

static void name(struct process *process, uint32_t type, uint64_t handle)
{
    rig.now++;
    ledger_apply(rig.ledger, process,
                 &(struct change){.kind = CHANGE_NAME,
                                  .time = rig.now,
                                  .record = rig.now,
                                  .type = type,
                                  .handle = handle,
                                  .name = "name"});
}

static void past_a_limit_resources_are_dropped_and_the_totals_stand(void **state)
{
    static const struct cost nearly_all[] = {
        {.kind = QUOTA_RESOURCES, .amount = 2000000 - 1},
        {.kind = QUOTA_RESOURCE_NAME_BYTES, .amount = (128 << 20) - 1},
    };

    for (uint32_t uid = 0; uid < ARRAY_SIZE(nearly_all); uid++) {
        struct process *process = rig_start_followed(uid);
        const uint64_t block = add_block(process, .size = 8 * MIB);

        assert_null(quota_charge(process->quota, &rig.ledger->quota, &nearly_all[uid]));
        place(process, block, 0, MIB);
        assert_false(process->totals.resources_incomplete);
        name(process, TYPE_BUFFER, place(process, block, MIB, MIB));
        assert_true(process->totals.resources_incomplete);
        assert_true(process_unused(process, NULL).upper_bound);

        const uint64_t later = add_block(process, .size = 4 * MIB);
        name(process, TYPE_MEMORY, later);
        assert_string_equal(record_name(record_find(process, later)), "name");
        assert_int_equal(process->rss.value, 12 * MIB);
        assert_int_equal(unused_of(process), (uid ? 10 : 11) * MIB);
        assert_false(process->totals.incomplete);
        assert_null(rig.refused);
        quota_refund(process->quota, &rig.ledger->quota, &nearly_all[uid]);
    }
}

static void a_paused_walk_meets_each_lasting_record_once(void **state)
{
    enum {
        COUNT = 1000
    };
    struct process *process = rig_start_followed(0);
    const uint64_t first = rig.now + 1;
    uint8_t met[COUNT] = {0};
    uint64_t cursor = 0, ended = COUNT;

    for (size_t i = 0; i < COUNT; i++)
        i % 2 ? place(process, .size = 1) : add_block(process, .size = 1);
    for (const struct record *record; (record = records_next(process, &cursor));) {
        if (record->id - first < COUNT)
            met[record->id - first]++;
        if (ended > COUNT / 2) {
            rig_apply(process, change_gone(first + --ended));
            add_block(process, .size = 1);
        }
    }
    for (size_t i = 0; i < COUNT / 2; i++)
        assert_int_equal(met[i], 1);
    rig_apply(process, change_exit());
    for (size_t pool = 0; pool < POOL_COUNT; pool++)
        assert_null(process->store.pools[pool].entries);
}

static void records_are_found_while_their_index_grows_and_shrinks(void **state)
{
    enum {
        COUNT = 20000,
        KEPT_EVERY = 97,
    };
    struct process *process = rig_start_followed(0);
    const uint64_t first = rig.now + 1;

    for (size_t i = 0; i < COUNT; i++)
        i % 3 ? place(process, .size = i) : add_block(process, .size = i);
    const uint32_t capacity = process->store.index.table.capacity;
    for (size_t i = 0; i < COUNT; i++) {
        if (i % KEPT_EVERY)
            rig_apply(process, change_gone(first + i));
        rig_apply(process, change_gone(place(process, .size = 1)));
    }
    for (size_t i = 0; i < COUNT; i++) {
        const struct record *record = record_find(process, first + i);
        assert_int_equal(record ? record->size : COUNT, i % KEPT_EVERY ? COUNT : i);
    }
    assert_true(process->store.index.table.capacity < capacity / 8);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(overlaps_count_once_and_resources_allocate_nothing),
        RIG_TEST(a_spanning_buffer_is_passed_over_only_beside_others),
        RIG_TEST(resources_of_a_freed_block_stay_out_of_the_next_with_its_id),
        RIG_TEST(resources_stay_in_a_block_that_its_driver_reports_late),
        RIG_TEST(a_resource_with_addresses_is_one_record),
        RIG_TEST(only_the_programs_own_memory_on_the_same_device_is_a_block),
        RIG_TEST(unused_is_unknown_where_resources_are_not_followed),
        RIG_TEST(each_holder_of_a_shared_block_has_its_own_resources),
        RIG_TEST(references_of_one_process_to_one_object_are_one_block),
        RIG_TEST(past_a_limit_resources_are_dropped_and_the_totals_stand),
        RIG_TEST(a_paused_walk_meets_each_lasting_record_once),
        RIG_TEST(records_are_found_while_their_index_grows_and_shrinks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
