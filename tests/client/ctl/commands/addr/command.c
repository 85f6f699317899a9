/* `vkmemctl addr` without a pid: whole pages, every map, names, and the kernel's log. */
#include "tests/support/fake_layer.h"
#include "tests/support/stranger.h"

#include <unistd.h>

#define LOW_48_BITS ((UINT64_C(1) << 48) - 1)
#define NAMES "[.matches[] | [.name, .bound]]"

/* Two small buffers in one page, of which one is gone again, and a third in the next page. */
static uint64_t fill_page(struct process *actor)
{
    actor_do(actor, "allocate pool 1M");
    actor_do(actor, "name pool Pool");
    const uint64_t first = strtoull(actor_do(actor, "buffer a 256 pool 8448"), NULL, 16);
    actor_do(actor, "buffer b 256 pool 12032");
    actor_do(actor, "buffer c 256 pool 12288");
    actor_do(actor, "name a Lights");
    actor_do(actor, "name b Bones");
    actor_do(actor, "name c Elsewhere");
    expect(harness_format("addr %d", actor->pid), "any(.matches[]; .name == \"Elsewhere\")");
    actor_do(actor, "free b");
    expect(harness_format("addr %d", actor->pid), "all(.matches[]; .name != \"Bones\")");
    return (first - 256) & LOW_48_BITS;
}

static struct process *start(const char *name)
{
    driver_use("test");
    return actor_start_as(name);
}

static const char *amd_fault(const char *pci, pid_t pid, uint64_t page)
{
    return harness_format(
        "[ 1.0] amdgpu %s: amdgpu: [gfxhub] page fault (src_id:0 ring:24 vmid:3 pasid:32769)\n"
        "[ 1.0] amdgpu %s: amdgpu:  Process game pid %d thread game pid %d\n"
        "[ 1.0] amdgpu %s: amdgpu:   in page starting at address 0x%016" PRIx64 " from client 10\n",
        pci, pci, pid, pid, pci, page);
}

static const char *explain(const char *log, const char *option)
{
    struct process *ctl = process_start(VKMEMCTL, "addr", "-", option);
    process_write(ctl, log);
    process_close_input(ctl);
    assert_status(ctl, 0);
    return process_output(ctl);
}

static void an_address_alone_shows_all_that_lies_or_lay_in_its_page(void **state)
{
    daemon_start();
    struct process *game = start("game");
    const uint64_t page = fill_page(game);

    const char *found =
        expect_now(harness_format("addr 0x%" PRIx64, page),
                   NAMES " == [[\"Lights\", true], [\"Pool\", true], [\"Bones\", false]]");
    assert_json(found,
                "[.matches[] | .offset] == [null, 8192, null] and "
                "all(.matches[]; .pid == %d and .process == \"game\") and "
                ".matches[0].memory_offset == 8448",
                game->pid);

    /* What holds the very byte comes first. With a pid, that is all. */
    expect_now(harness_format("addr 0x%" PRIx64, page + 3850),
               "[.matches[] | [.name, .offset]] == [[\"Pool\", 12042], [\"Bones\", 10], "
               "[\"Lights\", null]]");
    expect_now(harness_format("addr %d 0x%" PRIx64, game->pid, page),
               NAMES " == [[\"Pool\", true]]");
    assert_contains(process_output(vkmemctl("addr", harness_format("0x%" PRIx64, page))),
                    "Was in the same page: VkBuffer");
    assert_contains(process_output(vkmemctl("addr", "0x1000")), "nothing bound");
}

static void every_map_is_searched_those_of_the_dead_too(void **state)
{
    daemon_start();
    struct process *game = start("game"), *viewer = start("viewer");
    const uint64_t page = fill_page(game);
    fill_page(viewer);
    process_kill(viewer, SIGKILL);

    expect(harness_format("addr 0x%" PRIx64, page),
           "[.matches[] | select(.name == \"Lights\") | [.process, .ended != null]] == "
           "[[\"viewer\", true], [\"game\", false]]");
    expect_now("addr VIEW", ".ended != null and .matches[0].pid == %d", viewer->pid);
    expect_now("addr game", ".ended == null and .matches[0].pid == %d", game->pid);

    /* A live process wins over a dead one of its name. */
    struct process *again = start("viewer");
    actor_do(again, "allocate a 1M");
    expect("addr viewer", ".ended == null and .matches[0].pid == %d", again->pid);
}

static void each_distinct_fault_in_a_log_is_explained_once(void **state)
{
    daemon_start();
    struct process *game = start("game"), *bystander = start("bystander");
    const uint64_t page = fill_page(game);
    fill_page(bystander);

    const char *fault = amd_fault("0000:03:00.0", game->pid, page);
    const char *log =
        harness_format("%s%s%s%s[ 2.0] *** gpu fault: ttbr0=0 iova=%016" PRIx64 " dir=READ\n",
                       fault, amd_fault("0000:03:00.0", getpid(), page), fault,
                       amd_fault("0000:03:00.0", game->pid, page + 4096), page + 260);
    assert_json(
        explain(log, "--json"),
        "[.faults[] | [.count, .error != null, (.matches | length), .matches[:1][].name]] == "
        "[[2, false, 3, \"Lights\"], [1, true, 0], [1, false, 2, \"Elsewhere\"], "
        "[1, false, 6, \"Lights\"]]");
    assert_contains(explain(log, NULL), "It cannot be looked up: no process");
    assert_contains(explain("usb 1-1: new device\n", NULL), "no GPU page fault");
    assert_json(explain("", "--json"), ".faults == []");
}

static void a_fault_is_explained_while_the_log_goes_on(void **state)
{
    daemon_start();
    struct process *game = start("game");
    const uint64_t page = fill_page(game);
    struct process *ctl = process_start(VKMEMCTL, "addr", "-");
    process_write(ctl, amd_fault("0000:03:00.0", game->pid, page));
    process_await(ctl, "Lights");
}

static void only_the_gpu_that_faulted_is_searched(void **state)
{
    setenv("TEST_ICD_GPUS", "2", 1);
    setenv("TEST_ICD_PCI", "3", 1);
    daemon_start();
    struct process *game = start("game");
    const uint64_t page = fill_page(game);
    actor_do(game, "device gpu=1");
    actor_do(game, "allocate second 1M");
    actor_do(game, "name second Second");
    expect("addr game", "any(.matches[]; .name == \"Second\")");

    assert_json(explain(amd_fault("0000:04:00.0", game->pid, page), "--json"),
                "[.faults[0].matches[].name] == [\"Second\"]");
}

static void another_users_maps_are_left_out_and_that_is_said(void **state)
{
    const char *ctl = stranger_vkmemctl();
    daemon_start();
    struct process *dead = start("game");
    const char *page = harness_format("0x%" PRIx64, fill_page(dead));
    process_kill(dead, SIGKILL);
    fill_page(start("game"));

    assert_json(process_output(process_run(AS_STRANGER, ctl, "addr", page, "--json")),
                ".matches == [] and .hidden");
    assert_contains(process_output(process_run(AS_STRANGER, ctl, "addr", page)),
                    "Other users' maps");
}

/* Large enough to take many slices, and bound in an order that is not the addresses'. */
static void a_large_map_is_listed_in_order_and_searched_to_its_end(void **state)
{
    const uint64_t count = 30011, stride = 7919;
    struct fake_layer fake_layer;

    daemon_start();
    assert_int_equal(fake_layer_connect(&fake_layer), 0);
    fake_layer_greet(&fake_layer, "large");
    for (uint64_t i = 1; i <= count; i++)
        fake_layer_bind(&fake_layer, (i * stride % count + 1) * 4096, 1024);
    fake_layer_flush(&fake_layer);

    expect("addr 0x1000", "[.matches[].base] == [\"0x1000\"]");
    struct process *listing = vkmemctl("addr", "large");
    const char *at = process_output(listing);
    for (uint64_t page = 1; page <= count; page++) {
        at = strchr(at, '\n') + 1;
        assert_int_equal(strtoull(strchr(at, 'x') + 1, NULL, 16), page * 4096);
    }
    assert_string_equal(strchr(at, '\n'), "\n");
    fake_layer_close(&fake_layer);
}

static void an_address_or_a_dash_stands_alone(void **state)
{
    assert_status(vkmemctl("addr", "0x10", "0x20"), 2);
    assert_status(vkmemctl("addr", "-", "0x20"), 2);
    assert_status(vkmemctl("addr", "0xg"), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(an_address_alone_shows_all_that_lies_or_lay_in_its_page),
        HARNESS_TEST(every_map_is_searched_those_of_the_dead_too),
        HARNESS_TEST(each_distinct_fault_in_a_log_is_explained_once),
        HARNESS_TEST(a_fault_is_explained_while_the_log_goes_on),
        HARNESS_TEST(only_the_gpu_that_faulted_is_searched),
        HARNESS_TEST(another_users_maps_are_left_out_and_that_is_said),
        HARNESS_TEST(a_large_map_is_listed_in_order_and_searched_to_its_end),
        HARNESS_TEST(an_address_or_a_dash_stands_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
