/* What the layer sends of buffers and images. */
#include "tests/layer/tap.h"

/* For filters: the live resources, and the program's own live blocks, the largest first. */
#define RESOURCES "[.live[] | select(flag(1024))]"
#define BLOCKS "([.live[] | select(.type == 8 and flag(1) and (flag(8) | not))] | sort_by(-.size))"

static struct process *start_with(const char *variable, const char *options)
{
    tap_start();
    struct process *actor = actor_spawn(variable, ACTOR);
    actor_do(actor, "device %s", options);
    actor_do(actor, "allocate block 64M");
    return actor;
}

static struct process *start(const char *options)
{
    return start_with("VKMEM_DEBUG=", options);
}

static struct process *start_on_test_driver(const char *options)
{
    driver_use("test");
    return start(options);
}

static void resource_is_one_record_with_its_place_and_range(void **state)
{
    struct process *actor = start("");
    actor_do(actor, "buffer b 1000 block 1M");
    const char *size = strchr(actor_do(actor, "image i 100 block 2M height=50 layers=3"), ' ');
    tap_expect(BLOCKS "[0] as $block | [.live[] | select(.type == 9 or .type == 10)]"
                      " | sort_by(.offset) | all(.memory == $block.record and flag(1024))"
                      " and all(flag(2) == %s and (flag(1) | not))"
                      " and map([.type, .size, .offset, .format, .width, .height, .depth]) =="
                      " [[9, 1000, MiB, 0, 0, 0, 0], [10, %s, 2 * MiB, 37, 100, 50, 3]]",
               driver_current()->reports ? "true" : "false", size);
    actor_do(actor, "free b");
    actor_do(actor, "free i");
    tap_expect("all(.live[]; .type != 9 and .type != 10) and all(.changes[]; flag(256) | not)");
}

static void many_are_bound_in_one_call(void **state)
{
    struct process *actor = start("");
    actor_do(actor, "buffer b 4K block 0 count=40 together");
    actor_do(actor, "image i 64 block 1M together");
    tap_expect(RESOURCES " | map(.offset) | sort == [range(40) * 4096, MiB]");
}

static void kind_follows_usage_and_memory(void **state)
{
    static const char *const commands[] = {
        "buffer r 4K block 0 transfer", /* the program cannot write to that block */
        "image r 8 block 1M target sampled",
        "image r 8 block 2M sampled transfer",
        "buffer r 4K block 3M vertex storage transfer",
        "buffer r 4K block 4M uniform usage2",
        "buffer r 4K block 5M acceleration storage",
        "buffer r 4K visible 6M transfer",
    };
    struct process *actor = start_on_test_driver("");
    actor_do(actor, "allocate visible 8M heap=1");
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
        actor_do(actor, "%s", commands[i]);
    tap_expect(RESOURCES " | sort_by(.offset) | map(.kind) == [range(7)]");
}

static void only_binds_that_took_place_count(void **state)
{
    struct process *actor = start_on_test_driver("");
    actor_do(actor, "buffer never 1K block 0 unbound");
    actor_send(actor, "buffer unknown 2K block 63M count=2 stride=1M together");
    assert_contains(actor_reply(actor), "error");
    actor_send(actor, "buffer first 3K block 63M count=2 stride=1M together status");
    assert_contains(actor_reply(actor), "error");
    actor_do(actor, "destroy tidy");
    tap_expect(".batches[-1].last and .batches[-1].totals.folded == 0 and"
               " [.changes[] | select(flag(1024)) | [.size, .offset]] == [[3 * KiB, 63 * MiB]]");
}

static void each_plane_of_a_disjoint_image_is_a_record(void **state)
{
    if (!driver_current()->reports)
        driver_use("test");
    struct process *actor = start("");
    actor_do(actor, "allocate other 32M");
    const char *sizes = actor_do(actor, "planes video 256 block other");
    tap_expect(BLOCKS " as $blocks | " RESOURCES " | sort_by(-.size) | map(.size) == [%s]"
                      " and map(.memory) == ($blocks | map(.record))"
                      " and .[0].handle == .[1].handle and all(.width == 256 and .kind == 2)",
               sizes);
    actor_do(actor, "free video");
    tap_expect("all(.live[]; .type != 10)");
}

static void id_of_a_freed_block_is_not_reused_while_its_resource_lives(void **state)
{
    struct process *actor = start_on_test_driver("");
    actor_do(actor, "buffer orphan 4K block 0");
    actor_do(actor, "free block");
    tap_expect(BLOCKS " == [] and (" RESOURCES " | length) == 1");
    actor_do(actor, "fill later 100 1M");
    const char *apart = RESOURCES "[0].memory as $id | $id > 0 and (" BLOCKS
                                  " | length == 100 and all(.record != $id))";
    tap_expect("%s", apart);
    tap_start();
    tap_expect("%s", apart);
}

static void block_comes_before_its_resources_on_a_new_connection(void **state)
{
    driver_use("test");
    struct process *actor = start("");
    actor_do(actor, "allocate shared 128M exportable");
    actor_do(actor, "buffer b 4K shared 0");
    tap_expect("(" RESOURCES " | length) == 1");
    actor_do(actor, "export shared");
    tap_start();
    tap_expect("[.changes[] | .size] == [0, 64 * MiB, 128 * MiB, 4 * KiB]"
               " and ([.changes[].time] | . == sort)");
}

static void resources_left_on_a_device_end_as_leaks_that_add_nothing(void **state)
{
    struct process *actor = start("");
    actor_do(actor, "buffer b 4K block 0 named");
    actor_do(actor, "buffer unbound 4K block 0 unbound");
    actor_do(actor, "destroy");
    tap_expect("(.changes | map(select(flag(1024) or .name == \"b\" or .size == 64 * MiB)) |"
               " sort_by(-.size) | map(.record)) as $ids | .batches[-1].last and .live == []"
               " and .batches[-1].totals.leaked == 64 * MiB and [.changes[] | select(flag(128)) |"
               " select(.record | IN($ids[])) | [.record, flag(256)]][-3:] =="
               " [[$ids[0], true], [$ids[1], true], [$ids[2], false]]");
}

static void debug_marker_names_too(void **state)
{
    struct process *actor = start_on_test_driver("marker");
    actor_do(actor, "buffer b 4K block 0");
    actor_do(actor, "mark b Marked");
    tap_expect(RESOURCES "[0] as $b | any(.live[]; .name == \"Marked\" and .type == 9 and"
                         " .handle == $b.handle)");
    actor_do(actor, "free b");
    tap_expect("all(.live[]; .type != 9)");
}

static void resources_can_be_turned_off(void **state)
{
    struct process *actor = start_with("VKMEM_RESOURCES=0", "");
    actor_do(actor, "buffer b 4K block 0");
    actor_do(actor, "allocate last 1M");
    tap_expect("(" BLOCKS " | length) == 2 and all(.changes[]; flag(1024) | not) and"
               " any(.live[]; .type == 9 and .extent == 4096) == %s",
               driver_current()->reports ? "true" : "false");
}

static void storm_of_resources_folds_no_allocation(void **state)
{
    struct process *actor = start_on_test_driver("");
    actor_do(actor, "churn 10000 4K block");
    actor_do(actor, "storm 100 4K");
    actor_send(actor, "quit");
    assert_status(actor, 0);
    assert_json(tap_read(), ".batches[-1].totals | .folded > 0 and .resources_folded == .folded");
}

static void nothing_folds_under_run(void **state)
{
    driver_use("test");
    struct process *actor = start_with("VKMEM_RUN=1", "");
    actor_do(actor, "churn 3000 4K block");
    tap_expect("([.changes[] | select(flag(1024))] | length) == 3000");
    assert_json(tap_read(), ".batches[-1].totals.folded == 0");
}

static void peak_under_run_is_sent_before_the_call_returns(void **state)
{
    driver_use("test");
    tap_start();
    assert_status(process_start_vulkan("VKMEM_RUN=1", ACTOR, "allocate a 600M", "abort"),
                  128 + SIGABRT);
    assert_json(tap_read(), ".batches[-1].totals.peak == 600 * MiB");
}

/* Offsets and sizes in pages of 64 KiB. */
static void expect_runs(const char *runs)
{
    tap_expect(RESOURCES " | map([.offset, .size] | map(. / 65536)) | sort == %s", runs);
}

static void bound_pages_of_a_sparse_buffer_are_followed(void **state)
{
    struct process *actor = start("sparse");
    actor_do(actor, "sparse s 80 block");
    actor_do(actor, "pages s 0 80");
    actor_do(actor, "pages s 60 10 block offset=1M");
    expect_runs("[[16, 4], [20, 6]]");
    actor_do(actor, "pages s 66 2 block");
    actor_do(actor, "pages s 0 61");
    expect_runs("[[0, 2], [17, 3], [20, 2], [24, 2]]");
    actor_do(actor, "free s");
    tap_expect("all(.live[]; .type != 9)");
}

static void bound_tiles_of_a_sparse_image_are_followed(void **state)
{
    struct process *actor = start("sparse");
    actor_do(actor, "sparse-image s 1024");
    actor_do(actor, "tiles s 1 1 3 block");
    expect_runs("[[0, 3], [3, 3], [6, 3]]");
    actor_do(actor, "tiles s 2 2 1");
    expect_runs("[[0, 3], [3, 1], [5, 1], [6, 3]]");
    actor_do(actor, "destroy");
    tap_expect(".live == [] and ([.changes[] | select(flag(256))] | length) == 1 + 4");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(resource_is_one_record_with_its_place_and_range),
        HARNESS_TEST(many_are_bound_in_one_call),
        HARNESS_TEST(each_plane_of_a_disjoint_image_is_a_record),
        HARNESS_TEST(resources_left_on_a_device_end_as_leaks_that_add_nothing),
        HARNESS_TEST(resources_can_be_turned_off),
    };
    const struct CMUnitTest on_test_driver[] = {
        HARNESS_TEST(kind_follows_usage_and_memory),
        HARNESS_TEST(only_binds_that_took_place_count),
        HARNESS_TEST(id_of_a_freed_block_is_not_reused_while_its_resource_lives),
        HARNESS_TEST(block_comes_before_its_resources_on_a_new_connection),
        HARNESS_TEST(debug_marker_names_too),
        HARNESS_TEST(storm_of_resources_folds_no_allocation),
        HARNESS_TEST(nothing_folds_under_run),
        HARNESS_TEST(peak_under_run_is_sent_before_the_call_returns),
    };
    const struct CMUnitTest on_radv[] = {
        HARNESS_TEST(bound_pages_of_a_sparse_buffer_are_followed),
        HARNESS_TEST(bound_tiles_of_a_sparse_image_are_followed),
    };
    const char *driver = getenv("VKMEM_TEST_DRIVER");
    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    if (!driver)
        failed += cmocka_run_group_tests(on_test_driver, NULL, NULL);
    else if (strcmp(driver, "radv") == 0)
        failed += cmocka_run_group_tests(on_radv, NULL, NULL);
    return failed;
}
