/* A user who goes past a limit is refused and marked, and nobody else is. */
#include "tests/daemon/ledger/rig.h"

static void check_only_its_user_is_refused(const struct process *refused, const char *resource)
{
    assert_true(refused->totals.incomplete);
    assert_string_equal(rig.refused, resource);

    struct process *other = rig_start(1, LOCAL_IDS);
    allocate(other, .size = MIB, .files = {1});
    assert_int_equal(figures_of(other).rss, MIB);
    assert_false(other->totals.incomplete);
}

static void objects_are_limited_and_a_free_makes_room(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);
    uint64_t last = 0;

    for (size_t i = 0; i < 2000000; i++)
        last = allocate(a, .size = 1);
    assert_false(a->totals.incomplete);
    allocate(a, .size = 1);
    assert_int_equal(figures_of(a).rss, 2000000);
    check_only_its_user_is_refused(a, "objects");

    rig_apply(a, change_gone(last));
    allocate(a, .size = 5);
    assert_int_equal(figures_of(a).rss, 2000004);
}

static void bindings_are_limited(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);

    for (size_t i = 0; i <= 2000000; i++) {
        struct change bound = change_reference((struct reference){0});
        bound.flags = OBJECT_MAPPED;
        assert_false(a->totals.incomplete);
        rig_apply(a, bound);
    }
    check_only_its_user_is_refused(a, "bindings");
}

static void sums_cannot_overflow(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);

    allocate(a, .size = QUOTA_USER_BYTES);
    allocate(a, .size = UINT64_MAX);
    allocate(a, .size = -QUOTA_USER_BYTES, .files = {2});
    allocate(a, .size = 1);
    assert_int_equal(rig.ledger->used.value, QUOTA_USER_BYTES);
    check_only_its_user_is_refused(a, "bytes of GPU memory");
}

static void names_are_limited(void **state)
{
    struct process *a = rig_start(0, LOCAL_IDS);
    size_t count = 0;

    for (; !a->totals.incomplete && count < 1000000; count++) {
        struct change named = change_reference((struct reference){0});
        named.kind = CHANGE_NAME;
        assert_true(asprintf(&named.name, "%255s", "name") > 0);
        rig_apply(a, named);
    }
    assert_in_range(count, 300000, 128 * MIB / 255);
    check_only_its_user_is_refused(a, "bytes of names");
}

static void made_up_gpus_are_limited(void **state)
{
    struct process *a = rig_process(0);

    for (uint8_t gpu = 0; gpu <= 64; gpu++)
        rig_apply(a, change_device(gpu, gpu, LOCAL_IDS));
    assert_int_equal(list_length(&rig.ledger->gpus), 64);
    check_only_its_user_is_refused(a, "new GPUs");
}

static void devices_are_limited(void **state)
{
    struct process *last = NULL;

    for (size_t i = 0; i <= 8192; i++)
        last = rig_start(0, LOCAL_IDS);
    assert_int_equal(rig_gpu(0)->devices, 8192);
    check_only_its_user_is_refused(last, "devices");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(objects_are_limited_and_a_free_makes_room),
        RIG_TEST(bindings_are_limited),
        RIG_TEST(sums_cannot_overflow),
        RIG_TEST(names_are_limited),
        RIG_TEST(made_up_gpus_are_limited),
        RIG_TEST(devices_are_limited),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
