/* The totals are right again within two seconds, whatever befalls the daemon or a program. */
#include "tests/support/harness.h"

#define DEADLINE_MS 2000

/* What all programs themselves allocated. */
#define OWN "(.used - ([.processes[].internal // 0] | add // 0))"

static struct process *start_holding(const char *size)
{
    struct process *actor = actor_start();
    actor_do(actor, "allocate memory %s", size);
    return actor;
}

/* Returns one that holds 4 MiB, beside a bystander that holds 1 MiB. */
static struct process *start_victim(void)
{
    daemon_start();
    start_holding("1M");
    struct process *victim = start_holding("4M");
    expect("top", OWN " == 5 * MiB");
    return victim;
}

static void expect_bystander_alone(void)
{
    expect_within(DEADLINE_MS, "top", OWN " == MiB and (.processes | length) == 1");
}

static void daemon_may_start_after_the_programs(void **state)
{
    struct process *first = start_holding("1M");
    start_holding("2M");
    actor_do(first, "storm 1 16M");
    daemon_start();
    expect_within(DEADLINE_MS, "top", OWN " == 3 * MiB and process(%d).peak >= 17 * MiB",
                  first->pid);
}

static void daemon_may_be_killed_and_restarted(void **state)
{
    struct process *actor = start_victim();
    daemon_kill();
    actor_do(actor, "free memory");
    actor_do(actor, "allocate other 8M");
    daemon_start();
    expect_within(DEADLINE_MS, "top", OWN " == 9 * MiB");

    /* An idle program must notice as well. */
    daemon_kill();
    daemon_start();
    expect_within(DEADLINE_MS, "top", OWN " == 9 * MiB");
}

static uint64_t storm_cpu_ns(struct process *actor, unsigned count)
{
    return strtoull(strchr(actor_do(actor, "storm %u 4K", count), ' '), NULL, 10);
}

static void stopped_daemon_neither_slows_nor_swells_a_program(void **state)
{
    /* Only the machine's own lavapipe is quick enough to make a million in every build. */
    const unsigned count = strcmp(driver_current()->name, "lavapipe") == 0 ? 1000000 : 100000;
    struct process *actor = start_victim();
    uint64_t running_ns = storm_cpu_ns(actor, count);
    const char *before = expect("top", "process(%d).allocations > %u", actor->pid, count);
    uint64_t before_kib = process_status_field(actor, "VmRSS");

    daemon_freeze();
    uint64_t stopped_ns = storm_cpu_ns(actor, count);
    uint64_t after_kib = process_status_field(actor, "VmRSS");
    actor_do(actor, "allocate late 2M");
    daemon_thaw();
    expect_within(DEADLINE_MS, "top", OWN " == 7 * MiB and process(%d).allocations == %s + %u + 1",
                  actor->pid, json_query(before, "process(%d).allocations", actor->pid), count);

    /* A call that waited for the daemon would never have returned. CPU time ignores other load. */
    assert_in_range(stopped_ns, 0, 3 * running_ns);
    /* A sanitizer holds on to freed memory. */
    if (!SANITIZED)
        assert_in_range(after_kib, 0, before_kib + 1024);
}

static void killed_program_drops_its_memory(void **state)
{
    process_kill(start_victim(), SIGKILL);
    expect_bystander_alone();
}

static void program_that_execs_drops_its_memory(void **state)
{
    struct process *actor = start_victim();
    actor_send(actor, "exec cat");
    wait_until(strcmp(harness_read(harness_format("/proc/%d/comm", actor->pid)), "cat\n") == 0);
    expect_bystander_alone();
    assert_false(process_has_ended(actor));
}

static void destroyed_device_drops_what_was_not_freed(void **state)
{
    struct process *actor = start_victim();
    actor_do(actor, "destroy");
    expect_bystander_alone();
    actor_do(actor, "allocate again 2M");
    expect("top", OWN " == 3 * MiB and process(%d).leaked == 4 * MiB", actor->pid);
}

static void program_that_exits_without_destroying_drops_its_memory(void **state)
{
    struct process *actor = start_victim();
    actor_send(actor, "quit 7");
    assert_status(actor, 7);
    expect_bystander_alone();
}

static void forked_child_does_not_keep_its_parent_alive(void **state)
{
    struct process *parent = start_victim();
    pid_t child = (pid_t)strtol(actor_do(parent, "fork"), NULL, 10);
    actor_do(parent, "allocate more 2M");
    expect("top", OWN " == 7 * MiB and (.processes | length) == 2");
    process_kill(parent, SIGKILL);
    expect_bystander_alone();
    assert_contains(harness_read(harness_format("/proc/%d/status", child)), "sleeping");
}

static struct process *run_script(const char *variable)
{
    struct process *actor = process_start_vulkan(variable, ACTOR, "allocate a 1M", "name a A",
                                                 "storm 1000 4K", "sleep 20", "destroy");
    assert_status(actor, 0);
    return actor;
}

static void without_a_daemon_programs_run_silently(void **state)
{
    struct process *with = run_script("VKMEM_DEBUG="), *without = run_script("VKMEM_DISABLE=1");
    assert_string_equal(process_errors(with), process_errors(without));
    assert_string_equal(process_output(with), lines_with(process_output(with), "ok"));
    assert_contains(process_errors(run_script("VKMEM_DEBUG=1")), "vkmem");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(daemon_may_start_after_the_programs),
        HARNESS_TEST(daemon_may_be_killed_and_restarted),
        HARNESS_TEST(stopped_daemon_neither_slows_nor_swells_a_program),
        HARNESS_TEST(killed_program_drops_its_memory),
        HARNESS_TEST(program_that_execs_drops_its_memory),
        HARNESS_TEST(destroyed_device_drops_what_was_not_freed),
        HARNESS_TEST(program_that_exits_without_destroying_drops_its_memory),
        HARNESS_TEST(forked_child_does_not_keep_its_parent_alive),
        HARNESS_TEST(without_a_daemon_programs_run_silently),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
