/* What the daemon makes of layers that differ: in their GPUs, their heaps and their clocks. */
#include "tests/support/harness.h"

#include <unistd.h>

#define start_with(...) start(actor_spawn(__VA_ARGS__, ACTOR))

static struct process *start(struct process *actor)
{
    actor_do(actor, "device");
    return actor;
}

static void heaps_in_another_order_are_the_same_heaps(void **state)
{
    daemon_start();
    driver_use("test");
    struct process *a = actor_start(), *b = start_with("TEST_ICD_HOST_FIRST=1");
    actor_do(a, "allocate a 64M");
    actor_do(b, "allocate a 32M");
    actor_do(b, "allocate b 256M heap=0");
    expect("top",
           "[.gpus[0].heaps[] | select(.used > 0) | [.device_local, .used]] == [[true, 96 * MiB], "
           "[false, 256 * MiB]] and "
           "(process(%d) | .device_local == 32 * MiB and .host == 256 * MiB)",
           b->pid);
}

static void two_cards_with_one_uuid_are_two_and_one_under_two_drivers_is_one(void **state)
{
    daemon_start();
    driver_use("test");
    actor_do(start_with("TEST_ICD_PCI=3", "TEST_ICD_UUID=1"), "allocate a 1M");
    expect("top", ".used == MiB");
    actor_do(start_with("TEST_ICD_PCI=4", "TEST_ICD_UUID=1"), "allocate a 2M");
    actor_do(start_with("TEST_ICD_PCI=3", "TEST_ICD_UUID=2"), "allocate a 4M");
    expect("top", "[.gpus[] | [.id, .pci, .used]] == [[0, \"0000:03:00.0\", 5 * MiB], [1, "
                  "\"0000:04:00.0\", 2 * MiB]]");
}

static void allocations_count_on_their_own_gpu(void **state)
{
    daemon_start();
    driver_use("test");
    struct process *actor = start_with("TEST_ICD_GPUS=2");
    actor_do(actor, "allocate a 1M");
    expect("top", ".used == MiB");
    actor_do(actor, "device gpu=1");
    actor_do(actor, "allocate b 1M");
    actor_do(actor, "allocate c 1M");
    expect("top", ".used == 3 * MiB and [.gpus[].allocations] == [1, 2]");
}

/* The stalled daemon reads both at once, so only their times say that one freed first. */
static void play_in_turn(const char *offset)
{
    daemon_start();
    driver_use("test");
    struct process *shifted = start_with("unshare", "--time", offset), *plain = actor_start();
    expect("top", ".processes | length == 2");

    daemon_freeze();
    actor_do(plain, "allocate a 100M");
    actor_do(plain, "free a");
    actor_do(shifted, "allocate a 200M");
    actor_do(shifted, "free a");
    actor_do(plain, "allocate b 150M");
    actor_finish(plain);
    actor_finish(shifted);
    daemon_thaw();
    expect("top", ".processes == []");
    expect("history", "([.samples[].peak] | max) == 200 * MiB");
}

static void clock_ahead_in_a_time_namespace_makes_no_peak(void **state)
{
    if (geteuid() != 0)
        harness_unavailable("root, to make a time namespace");
    play_in_turn("--monotonic=100000");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(heaps_in_another_order_are_the_same_heaps),
        HARNESS_TEST(two_cards_with_one_uuid_are_two_and_one_under_two_drivers_is_one),
        HARNESS_TEST(allocations_count_on_their_own_gpu),
        HARNESS_TEST(clock_ahead_in_a_time_namespace_makes_no_peak),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
