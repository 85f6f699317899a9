/* What top, objects, addr and events print, with a real daemon, layer and loader. */
#include "tests/client/ctl/scene.h"
#include "tests/support/fake_scanner.h"
#include "tests/support/stranger.h"

#include <regex.h>

static void assert_prints(struct process *process, const char *pattern)
{
    regex_t regex;

    assert_status(process, 0);
    assert_int_equal(regcomp(&regex, pattern, REG_EXTENDED | REG_NOSUB), 0);
    const int result = regexec(&regex, process_output(process), 0, NULL, 0);
    regfree(&regex);
    if (result != 0)
        harness_fail("no match for /%s/ in:\n%s", pattern, process_output(process));
}

static void the_table_says_what_a_plain_sum_would_count_twice(void **state)
{
    start_scene();
    struct process *top = vkmemctl("top");

    assert_prints(top, "^7.0 MiB of GPU memory used");
    assert_prints(top, "heap 0 \\(device-local\\) +7.0 MiB of 8.0 GiB");
    assert_prints(top, "game +4.0M +7.0M +1.0M +6.0M .*viewer +3.0M +6.0M +0 +6.0M ");
    assert_prints(top, "would count 6.0 MiB twice");
    assert_prints(process_run("COLUMNS=80", VKMEMCTL, "top"), "^([^\n]{0,80}\n)+$");
    assert_prints(process_run("COLUMNS=40", VKMEMCTL, "top"),
                  "\n *PID +USER +NAME +PSS +RSS[ A-Z]*\n");
}

static void what_the_driver_does_not_tell_is_a_dash_and_null(void **state)
{
    daemon_start();
    game = actor_spawn("VKMEM_SOURCE=api", "VKMEM_ADDRESSES=0", ACTOR);
    actor_do(game, "allocate pool 1M");
    expect("top", ".used == MiB and .processes[0].internal == null");
    assert_prints(vkmemctl("top"), "INTERN.* 1.0M +0 +- +1.0M +0 ");
}

static void an_empty_table_says_why_it_may_be_empty(void **state)
{
    daemon_start();
    assert_prints(vkmemctl("top"), "No process has a Vulkan device.*doctor");
    expect_now("top", ".used == 0 and .gpus == [] and .processes == []");
}

static void top_sorts_narrows_and_groups(void **state)
{
    start_scene();
    expect_now("top --sort name --reverse", "[.processes[].name] == [\"viewer\", \"game\"]");
    expect_now(harness_format("top --pid %d", viewer->pid),
               "[.processes[].name] == [\"viewer\"] and .used == 7 * MiB");
    expect_now("top --user 54321", ".processes == []");
    expect_now("top --by user", ".groups | map([.processes, .rss, .shared]) == [[2, 7 * MiB, 0]]");
    assert_prints(vkmemctl("top", "--by", "unit"), "UNIT +PROCS.* 2 +7.0M +7.0M ");
    assert_prints(vkmemctl("top", "--user", "54321"), "No process matches");
}

static void one_gpu_shows_only_what_is_held_on_it(void **state)
{
    setenv("TEST_ICD_GPUS", "2", 1);
    start_scene();
    actor_do(viewer, "device gpu=1");
    actor_do(viewer, "allocate other 2M");

    const char *top = expect("top", ".used == 9 * MiB");
    expect_now(
        harness_format("top --gpu %s", json_query(top, ".gpus[] | select(.used == 2 * MiB).id")),
        ".used == 2 * MiB and (.gpus | length) == 1 and [.processes[].rss] == [2 * MiB]");
    assert_status(vkmemctl("top", "--gpu", "9"), 1);
}

static void a_count_repeats_the_output(void **state)
{
    start_scene();
    assert_json(process_output(vkmemctl("top", "--json", "-n", "3", "-d", "0.01")),
                "[., inputs] | (map(.time) | unique | length == 3) and "
                "(map(.processes[0].started) | unique | length == 1)");
    assert_prints(vkmemctl("top", "-n2", "-d10ms"),
                  "ALLOC/S.* 7.0M +- +0 .*ALLOC/S.* 7.0M +0 +0 +7.0M ");
}

static void top_shows_the_past(void **state)
{
    start_scene();
    /* History knows the state at the end of each second. */
    const time_t then = time(NULL) + 1;
    wait_until(time(NULL) > then);
    actor_finish(game);
    expect("top", ".used == 6 * MiB");

    expect(harness_format("top --at @%lld", (long long)then),
           ".used == 7 * MiB and (process(%d) | .rss == 7 * MiB and .allocations == null)",
           game->pid);
    expect_now(harness_format("top --by user --at @%lld", (long long)then),
               ".groups | map([.pss, .rss]) == [[7 * MiB, null]]");
}

static void objects_names_sharers_and_totals_internal_memory_by_type(void **state)
{
    start_scene();
    actor_do(game, "pipeline first");
    actor_do(game, "pipeline second");
    actor_do(game, "name pool \\x1b[2J\\xff");

    const char *pid = harness_format("%d", game->pid);
    expect(harness_format("objects %s", pid),
           "(.objects[0] | .name == \"Back buffer\" and .matched_by == \"id\" and "
           ".holders == ([%d, %d] | sort)) and .objects[1].name != null and "
           "(.subtotals | map(select(.internal) | [.type, .count])) == [[\"VkPipeline\", 2]]",
           game->pid, viewer->pid);

    struct process *objects = vkmemctl("objects", pid);
    assert_prints(objects,
                  harness_format("6.0M +Back buffer +%d viewer +[0-9.]+m?s\n", viewer->pid));
    assert_prints(objects, "VkPipeline +512K +2 +driver");
    assert_lacks(process_output(objects), "\x1b");
    assert_prints(vkmemctl("objects", pid, "-n", "1"), "and 3 more");
    assert_status(vkmemctl("objects", "1"), 1);
}

static void addr_tells_what_lies_or_lay_at_an_address(void **state)
{
    start_scene();
    const uint64_t base = strtoull(actor_do(game, "buffer mesh 4096 pool 8192"), NULL, 16);
    actor_do(game, "name mesh Vertices");
    const char *pid = harness_format("%d", game->pid);
    const char *address = harness_format("%" PRIx64, base + 16);
    const char *lookup = harness_format("addr %s %s", pid, address);

    expect(lookup, ".matches[0] | .name == \"Vertices\" and .offset == 16 and .bound");
    assert_prints(vkmemctl("addr", pid, address),
                  "In VkBuffer 0x[0-9a-f]+ \"Vertices\"\n +offset +0x10 .*VkDeviceMemory");
    assert_prints(vkmemctl("addr", pid), "4.0K +VkBuffer +Vertices\n");

    actor_do(game, "free mesh");
    expect(lookup, ".matches[-1] | .type == \"VkBuffer\" and .unbound_at != null");
    assert_prints(vkmemctl("addr", pid, address), "Was in VkBuffer.*unbound .* ago");
    expect_now(harness_format("addr %s 0x10", pid), ".matches == []");
    assert_prints(vkmemctl("addr", pid, "10"), "0x10 is not bound");
}

static void addr_calls_only_the_drivers_own_memory_internal(void **state)
{
    driver_use("test");
    daemon_start();
    game = actor_start();
    actor_do(game, "allocate pool 1M");
    actor_do(game, "query-pool queries");
    const char *pid = harness_format("%d", game->pid);

    const char *map = expect(harness_format("addr %s", pid),
                             "[.matches[] | select(.type | test(\"Memory|Query\")) | "
                             "[.type, .internal]] | unique == "
                             "[[\"VkDeviceMemory\", false], [\"VkQueryPool\", true]]");
    const char *base = json_query(map, ".matches[] | select(.type == \"VkDeviceMemory\").base");
    assert_lacks(process_output(vkmemctl("addr", pid, base)), "internal");
    assert_prints(vkmemctl("addr", pid), "VkQueryPool +\\(internal\\)");
}

static void events_come_a_line_at_a_time_until_the_daemon_goes(void **state)
{
    setenv("VKMEM_ADDRESSES", "0", 1);
    start_scene();
    struct process *plain = process_start(VKMEMCTL, "events");
    struct process *json = process_start(VKMEMCTL, "events", "--json", "-n2", "--pid",
                                         harness_format("%d", game->pid));
    process_await(plain, "waiting for events");
    process_await(json, "waiting for events");

    actor_do(viewer, "allocate other 3M");
    actor_do(game, "free pool");
    actor_do(game, "fail 64G");
    process_await(plain, harness_format("viewer[%d] allocate  3.0M", viewer->pid));
    assert_status(json, 0);
    assert_json(process_output(json), "[., inputs] | map([.kind, .size]) | sort == "
                                      "[[\"failed\", 64 * GiB], [\"free\", MiB]]");

    daemon_stop();
    assert_status(plain, 1);
    assert_contains(process_errors(plain), "closed the connection");
}

static void events_fails_once_its_output_does(void **state)
{
    start_scene();
    struct process *events = process_start("sh", "-c", "exec \"$0\" events >/dev/full", VKMEMCTL);

    process_await(events, "waiting for events");
    actor_do(game, "free pool");
    assert_status(events, 1);
    assert_contains(process_errors(events), "No space left on device");
}

static void objects_tells_who_last_shared_what_a_process_is_left_with(void **state)
{
    const char *stranger = stranger_vkmemctl();

    start_scene();
    const char *objects = harness_format("objects %d", viewer->pid);
    expect_now(objects, ".objects[0] | .last_sharer == null and .age > 0 and .since != null");
    actor_do(game, "free frame");
    expect(objects, ".objects[0].last_sharer | .pid == %d and .ended == false", game->pid);
    process_kill(game, SIGKILL);
    expect(objects, ".objects[0].last_sharer | .name == \"game\" and .ended");
    assert_prints(
        vkmemctl("objects", "viewer"),
        harness_format("6.0M .*%d game, which has ended .*1 object, 6.0 MiB in all", game->pid));

    /* The scanner sees a compositor of one user, and its client of another. */
    struct process *client = process_start("sleep", "600");
    struct process *compositor = process_start(AS_STRANGER, "sleep", "600");
    fake_scanner_start();
    fake_scanner_process(client->pid, "secret");
    fake_scanner_buffer(0, 77, 1 << 20);
    fake_scanner_process(compositor->pid, "compositor")->uid = STRANGER_UID;
    fake_scanner_buffer(0, 77, 1 << 20);
    fake_scanner_send();
    expect("objects compositor", "(.objects[0].holders | length) == 2");
    process_kill(client, SIGKILL);
    expect("objects compositor", ".objects[0].last_sharer | .name == \"secret\" and .ended");
    assert_json(
        process_output(process_run(AS_STRANGER, stranger, "objects", "compositor", "--json")),
        ".objects[0].last_sharer | .pid == null and .name == null and .ended");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(the_table_says_what_a_plain_sum_would_count_twice),
        HARNESS_TEST(what_the_driver_does_not_tell_is_a_dash_and_null),
        HARNESS_TEST(an_empty_table_says_why_it_may_be_empty),
        HARNESS_TEST(top_sorts_narrows_and_groups),
        HARNESS_TEST(one_gpu_shows_only_what_is_held_on_it),
        HARNESS_TEST(a_count_repeats_the_output),
        HARNESS_TEST(top_shows_the_past),
        HARNESS_TEST(objects_names_sharers_and_totals_internal_memory_by_type),
        HARNESS_TEST(addr_tells_what_lies_or_lay_at_an_address),
        HARNESS_TEST(addr_calls_only_the_drivers_own_memory_internal),
        HARNESS_TEST(events_come_a_line_at_a_time_until_the_daemon_goes),
        HARNESS_TEST(events_fails_once_its_output_does),
        HARNESS_TEST(objects_tells_who_last_shared_what_a_process_is_left_with),
    };

    unsetenv("COLUMNS");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
