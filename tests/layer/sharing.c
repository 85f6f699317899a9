/* Memory that several processes hold counts once, whether matched by file or by id. */
#include "tests/support/harness.h"

static void expect_mib(const char *field, struct process *const actors[3], const char *values)
{
    expect("top", "[process(%d, %d, %d).%s / MiB] == %s", actors[0]->pid, actors[1]->pid,
           actors[2]->pid, field, values);
}

static void share_among_three(const char *source, const char *matched_by)
{
    daemon_start();
    struct process *a = actor_start(), *b = actor_start(), *c = actor_start();
    struct process *const all[] = {a, b, c};
    actor_do(a, "allocate private 1M");
    actor_do(a, "allocate frame 6M exportable");
    actor_share(a, "frame", b);
    actor_share(a, "frame", c);
    expect_mib("rss", all, "[7, 6, 6]");
    expect_mib("pss", all, "[3, 2, 2]");
    expect_mib("shared", all, "[6, 6, 6]");
    expect_mib("private", all, "[1, 0, 0]");
    expect_now("top", ".used == 7 * MiB and all(.processes[]; .source == \"%s\")", source);
    expect_now(harness_format("objects %d", b->pid),
               "[.objects[] | [.size, .holders, .matched_by]] == "
               "[[6 * MiB, ([%d, %d, %d] | sort), \"%s\"]]",
               a->pid, b->pid, c->pid, matched_by);

    /* The markers show when the daemon has seen what came before them. */
    actor_share(a, "frame", b);
    actor_do(b, "allocate marker 16M");
    expect_mib("rss", all, "[7, 22, 6]");
    actor_do(b, "free marker");
    expect_mib("rss", all, "[7, 6, 6]");
    expect_mib("pss", all, "[3, 2, 2]");
    expect_now("top", ".used == 7 * MiB");

    actor_finish(a);
    expect("top", ".used == 6 * MiB and [.processes[].pss] == [3 * MiB, 3 * MiB]");
    actor_do(b, "free frame");
    expect("top", ".used == 6 * MiB and process(%d).private == 6 * MiB", c->pid);
    actor_do(c, "free frame");
    expect("top", ".used == 0 and [.processes[].rss] == [0, 0]");
}

static void shared_memory_counts_once_by_file_identity(void **state)
{
    share_among_three("api", "file");
}

static void shared_memory_counts_once_by_id_alone(void **state)
{
    driver_use("test");
    share_among_three("driver", "id");
}

static void shared_memory_counts_once_when_reports_come_late(void **state)
{
    driver_use("test");
    setenv("TEST_ICD_ASYNC", "1", 1);
    share_among_three("driver", "id");
}

static void descriptors_that_identify_nothing_join_nothing(void **state)
{
    driver_use("test");
    setenv("VKMEM_SOURCE", "api", 1);
    daemon_start();
    struct process *a = actor_start(), *b = actor_start();
    actor_do(a, "allocate frame 6M exportable");
    actor_share(a, "frame", b);
    expect("top", ".used == 12 * MiB and all(.processes[]; .source == \"api\" and .shared == 0)");
}

static void remainders_are_handed_out(void **state)
{
    daemon_start();
    struct process *a = actor_start();
    actor_do(a, "allocate frame 1M exportable");
    actor_share(a, "frame", actor_start());
    actor_share(a, "frame", actor_start());
    expect("top", ".used == MiB and ([.processes[].pss] | sort) == [349525, 349525, 349526]");
}

static void sharing_is_found_again_after_a_restart(void **state)
{
    daemon_start();
    struct process *a = actor_start(), *b = actor_start(), *c = actor_start();
    actor_do(a, "allocate frame 6M exportable");
    actor_share(a, "frame", b);
    actor_share(a, "frame", c);
    daemon_kill();
    actor_finish(a);
    daemon_start();
    expect_within(2000, "top", ".used == 6 * MiB and [.processes[].pss] == [3 * MiB, 3 * MiB]");
}

static void import_on_another_device_of_the_process_counts_once(void **state)
{
    daemon_start();
    struct process *a = actor_start(), *b = actor_start();
    actor_do(a, "allocate frame 6M exportable");
    actor_share(a, "frame", b);
    actor_do(b, "device");
    actor_share(a, "frame", b);
    actor_finish(a);
    actor_do(b, "allocate marker 1M");
    expect("top", ".used == 7 * MiB and (process(%d) | .rss == 7 * MiB and .shared == 0)", b->pid);
}

static void imported_host_memory_is_private(void **state)
{
    /* Both imports get the same id. */
    driver_use("test");
    setenv("TEST_ICD_FIRST_SHARED_ID", "1000", 1);
    daemon_start();
    actor_do(actor_start(), "host memory 2M");
    actor_do(actor_start(), "host memory 2M");
    expect("top", ".used == 4 * MiB and [.processes[].private] == [2 * MiB, 2 * MiB]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(shared_memory_counts_once_by_file_identity),
        HARNESS_TEST(shared_memory_counts_once_by_id_alone),
        HARNESS_TEST(shared_memory_counts_once_when_reports_come_late),
        HARNESS_TEST(descriptors_that_identify_nothing_join_nothing),
        HARNESS_TEST(remainders_are_handed_out),
        HARNESS_TEST(sharing_is_found_again_after_a_restart),
        HARNESS_TEST(import_on_another_device_of_the_process_counts_once),
        HARNESS_TEST(imported_host_memory_is_private),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
