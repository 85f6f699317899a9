/* The rules of docs/accounting.md, a case at a time. */
#include "tests/daemon/ledger/rig.h"

#define assert_used(bytes) assert_int_equal(rig.ledger->used.value, bytes)
#define assert_holds(process, rss_bytes, pss_bytes)                                                \
    do {                                                                                           \
        assert_int_equal(figures_of(process).rss, rss_bytes);                                      \
        assert_int_equal(figures_of(process).pss, pss_bytes);                                      \
    } while (0)

static void import_outlives_its_exporter(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS), *b = rig_start(0, LOCAL_IDS);
    struct process *c = rig_start(0, LOCAL_IDS);

    allocate(a, .size = MIB);
    allocate(a, .size = 6 * MIB, .files = {9});
    const uint64_t in_b = import(b, .size = 6 * MIB, .files = {9});
    const uint64_t in_c = import(c, .size = 6 * MIB, .files = {9});
    const uint64_t again = import(b, .size = 6 * MIB, .files = {9});
    assert_used(7 * MIB);
    assert_holds(a, 7 * MIB, 3 * MIB);
    assert_holds(b, 6 * MIB, 2 * MIB);
    assert_int_equal(figures_of(a).shared, 6 * MIB);

    rig_apply(a, change_exit());
    rig_apply(b, change_gone(in_b));
    assert_used(6 * MIB);
    assert_holds(b, 6 * MIB, 3 * MIB);
    rig_apply(b, change_gone(again));
    assert_int_equal(figures_of(c).shared, 0);
    rig_apply(c, change_gone(in_c));
    assert_used(0);
    assert_int_equal(rig.ledger->used.high, 7 * MIB);
}

static void destroying_a_device_drops_its_references_alone(void **state)
{
    struct process *a = rig_start(0, TRUSTED_IDS);
    const uint64_t second = rig_apply(a, change_device(1, 0, TRUSTED_IDS));

    allocate(a, .size = 1);
    allocate(a, .size = 2, .device = 1);
    allocate(a, .size = 4, .device = 1, .id = 5);
    import(a, .size = 4, .id = 5);
    assert_holds(a, 7, 7);
    rig_apply(a, change_gone(second));
    assert_holds(a, 5, 5);
    assert_int_equal(a->totals.peak, 7);
}

static void two_allocations_are_never_one_object(void **state)
{
    allocate(rig_start(0, TRUSTED_IDS), .size = 1, .id = 5, .files = {9});
    allocate(rig_start(0, TRUSTED_IDS), .size = 2, .id = 5, .files = {9});
    assert_used(3);
}

static void ids_join_within_one_driver_only(void **state)
{
    allocate(rig_start(0, TRUSTED_IDS), .size = 8, .id = 5);
    import(rig_start(0, TRUSTED_IDS), .size = 8, .id = 5);
    assert_used(8);
    import(rig_start(0, TRUSTED_IDS + 1), .size = 8, .id = 5);
    assert_used(16);
}

static void ids_of_a_driver_that_breaks_the_promise_stay_on_their_device(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);

    allocate(a, .size = 8, .id = 4);
    import(a, .size = 8, .id = 4);
    assert_used(8);
    import(rig_start(0, LOCAL_IDS), .size = 8, .id = 4);
    assert_used(16);
}

static void a_devices_id_is_free_again_though_the_object_lives_on_elsewhere(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);

    import(rig_start(0, LOCAL_IDS), .size = 8, .id = 1, .files = {9});
    rig_apply(a, change_gone(import(a, .size = 8, .id = 4, .files = {9})));
    import(a, .size = 32, .id = 4);
    assert_used(40);
}

static void an_allocation_does_not_join_an_earlier_import_by_id(void **state)
{
    import(rig_start(0, TRUSTED_IDS), .size = 8, .id = 4);
    allocate(rig_start(0, TRUSTED_IDS), .size = 32, .id = 4);
    assert_used(40);
}

static void files_decide_against_equal_ids(void **state)
{
    allocate(rig_start(0, TRUSTED_IDS), .size = 8, .id = 5, .files = {1});
    import(rig_start(0, TRUSTED_IDS), .size = 8, .id = 5, .files = {2});
    assert_used(16);
}

static void a_file_that_matches_beats_an_id_that_matches_something_else(void **state)
{
    struct process *exporter = rig_start(0, TRUSTED_IDS), *bystander = rig_start(0, TRUSTED_IDS);

    allocate(exporter, .size = 8, .id = 1, .files = {9});
    allocate(bystander, .size = 32, .id = 5);
    import(rig_start(0, TRUSTED_IDS), .size = 8, .id = 5, .files = {9});
    assert_holds(exporter, 8, 4);
    assert_holds(bystander, 32, 32);
}

static void an_object_may_have_several_files(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);
    const uint64_t born = allocate(a, .size = 9, .files = {1});

    import(rig_start(0, LOCAL_IDS), .size = 9, .files = {1});
    allocate(a, .size = 9, .files = {1, 2}, .born = born);
    import(rig_start(0, LOCAL_IDS), .size = 9, .files = {2});
    assert_used(9);
    assert_holds(a, 9, 3);
}

static void a_reused_id_leads_to_its_new_owner_whoever_is_heard_first(void **state)
{
    struct process *old = rig_start(0, TRUSTED_IDS), *new = rig_start(0, TRUSTED_IDS);
    struct process *importer = rig_start(0, TRUSTED_IDS);

    const struct change freed = change_gone(allocate(old, .size = 100, .id = 5));
    const struct change reused = change_reference((struct reference){.size = 8, .id = 5});
    import(importer, .size = 8, .id = 5);
    rig_apply(new, reused);
    rig_apply(old, freed);
    assert_used(8);
    assert_holds(importer, 8, 4);
}

static void an_import_heard_after_its_exporters_end_still_finds_it(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS), *b = rig_start(0, LOCAL_IDS);

    allocate(a, .size = 8, .heap = 1, .files = {9});
    const struct change late =
        change_reference((struct reference){.size = 12, .flags = OBJECT_IMPORTED, .files = {9}});
    rig_apply(a, change_exit());
    rig_apply(b, late);
    assert_holds(b, 12, 8);
    assert_int_equal(rig_gpu(0)->heaps[1].value, 8);
}

static void a_shared_object_has_its_allocators_size_gpu_and_heap(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS), *b = rig_process(0);

    rig_apply(b, change_device(0, 1, LOCAL_IDS));
    allocate(a, .size = 8, .heap = 1, .files = {9});
    import(b, .size = 12, .files = {9});
    rig_apply(a, change_exit());
    assert_holds(b, 12, 8);
    assert_int_equal(rig_gpu(0)->heaps[1].value, 8);
    assert_int_equal(rig_gpu(1)->used.value, 0);
}

static void with_no_allocator_in_sight_the_largest_import_counts(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS), *b = rig_start(0, LOCAL_IDS);

    import(a, .size = 8, .files = {9});
    import(b, .size = 12, .heap = 1, .files = {9});
    assert_used(12);
    assert_holds(a, 8, 6);
    assert_int_equal(rig_gpu(0)->heaps[1].value, 12);
}

static void binding_allocates_nothing(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);
    struct change bound = change_reference((struct reference){0});

    bound.flags = OBJECT_MAPPED;
    bound.extent = MIB;
    rig_apply(a, bound);
    assert_int_equal(rig.quotas[0].used[QUOTA_BINDINGS], 1);
    assert_used(0);
}

static void internal_memory_is_part_of_rss(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);

    allocate(a, .size = 1);
    allocate(a, .size = 2, .flags = OBJECT_INTERNAL);
    assert_holds(a, 3, 3);
    assert_int_equal(figures_of(a).internal, 2);
}

static void shares_add_up_to_the_byte_among_many_holders(void **state)
{
    struct process *holders[40];

    for (size_t i = 0; i < ARRAY_SIZE(holders); i++) {
        holders[i] = rig_start(0, LOCAL_IDS);
        import(holders[i], .size = 4003, .files = {9});
    }
    assert_used(4003);
    for (size_t i = 0; i < ARRAY_SIZE(holders); i++)
        assert_holds(holders[i], 4003, i < 3 ? 101 : 100);
}

static void an_allocator_is_remembered_however_much_comes_and_goes(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS), *b = rig_start(0, LOCAL_IDS);

    const uint64_t allocated = allocate(a, .size = 8, .files = {1});
    uint64_t held = import(b, .size = 12, .files = {1});
    rig_apply(a, change_gone(allocated));
    for (uint64_t i = 0; i < 10000; i++) {
        const uint64_t next = import(b, .size = 12, .files = {1});
        rig_apply(b, change_gone(held));
        held = next;
        rig_apply(a, change_gone(allocate(a, .size = 1, .files = {2 + i})));
    }
    assert_used(8);
    assert_in_range(rig.ledger->tombstone_count, 1, 8192);
}

static void another_user_cannot_change_a_processs_rss(void **state)
{
    struct process *owner = rig_start(0, TRUSTED_IDS), *liar = rig_start(1, TRUSTED_IDS);

    allocate(liar, .size = 1, .files = {1, 2});
    import(owner, .size = 8, .files = {1});
    import(owner, .size = 16, .files = {2});
    allocate(owner, .size = 32, .id = 5);
    allocate(liar, .size = 1, .id = 5);
    import(owner, .size = 32, .id = 5);
    import(liar, .size = MIB, .id = 5, .files = {1, 2});
    assert_int_equal(figures_of(owner).rss, 56);
    assert_int_equal(owner->totals.peak, 56);
    assert_int_equal(figures_of(owner).pss + figures_of(liar).pss, rig.ledger->used.value);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(import_outlives_its_exporter),
        RIG_TEST(destroying_a_device_drops_its_references_alone),
        RIG_TEST(two_allocations_are_never_one_object),
        RIG_TEST(ids_join_within_one_driver_only),
        RIG_TEST(ids_of_a_driver_that_breaks_the_promise_stay_on_their_device),
        RIG_TEST(a_devices_id_is_free_again_though_the_object_lives_on_elsewhere),
        RIG_TEST(an_allocation_does_not_join_an_earlier_import_by_id),
        RIG_TEST(files_decide_against_equal_ids),
        RIG_TEST(a_file_that_matches_beats_an_id_that_matches_something_else),
        RIG_TEST(an_object_may_have_several_files),
        RIG_TEST(a_reused_id_leads_to_its_new_owner_whoever_is_heard_first),
        RIG_TEST(an_import_heard_after_its_exporters_end_still_finds_it),
        RIG_TEST(a_shared_object_has_its_allocators_size_gpu_and_heap),
        RIG_TEST(with_no_allocator_in_sight_the_largest_import_counts),
        RIG_TEST(binding_allocates_nothing),
        RIG_TEST(internal_memory_is_part_of_rss),
        RIG_TEST(shares_add_up_to_the_byte_among_many_holders),
        RIG_TEST(an_allocator_is_remembered_however_much_comes_and_goes),
        RIG_TEST(another_user_cannot_change_a_processs_rss),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
