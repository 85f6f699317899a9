/* Programs so large that their endings and reports take many turns of the loop. */
#include "tests/support/fake_layer.h"
#include "tests/support/harness.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    BLOCKS = 20,
    BUFFERS_EACH = 2000,
    BUFFERS = BLOCKS * BUFFERS_EACH,
    BUFFER_SIZE = 256,
    BYTES = BUFFERS * BUFFER_SIZE,
};

static void make_buffers(struct process *actor)
{
    for (uint32_t i = 0; i < BLOCKS; i++) {
        actor_do(actor, "allocate block%" PRIu32 " %d", i, BUFFERS_EACH * BUFFER_SIZE);
        actor_do(actor, "buffer Mesh %d block%" PRIu32 " 0 count=%d numbered", BUFFER_SIZE, i,
                 BUFFERS_EACH);
    }
    expect("top", "any(.processes[]; .rss == %d and .unused == 0)", BYTES);
}

/* The daemon reads both at once, and is still at the ending when the allocation's turn comes. */
static void an_ending_in_slices_makes_no_false_peak(void **state)
{
    daemon_start();
    driver_use("test");
    struct process *other = actor_start(), *large = actor_start();
    make_buffers(large);

    daemon_freeze();
    actor_send(large, "quit");
    process_wait(large);
    actor_do(other, "allocate a %d", BYTES - 4096);
    actor_finish(other);
    daemon_thaw();

    expect("top", ".used == 0 and .processes == []");
    expect("history", "([.samples[].peak] | max) == %d and ([.runs[].peak] | sort) == [%d, %d]",
           BYTES, BYTES - 4096, BYTES);
}

static void the_address_map_is_whole_right_after_a_kill(void **state)
{
    daemon_start();
    driver_use("test");
    struct process *large = actor_start();
    make_buffers(large);
    const char *command = harness_format("addr %d", large->pid);
    const char *filter = "[.matches[] | [.base, .size, .name]] | sort";
    const char *before =
        json_query(expect(command, ".matches | length > %d", BUFFERS), "%s", filter);

    process_kill(large, SIGKILL);
    assert_true(strcmp(json_query(expect_now(command, "true"), "%s", filter), before) == 0);
}

static void check_report(const char *ending, int status, uint32_t leaked, bool leaves_buffers)
{
    const char *report = harness_path("report");
    struct process *command = process_start_vulkan(VKMEMCTL, "run", "--report", report, ACTOR);

    make_buffers(command);
    actor_send(command, "%s", ending);
    process_close_input(command);
    assert_status(command, status);
    assert_json(harness_read(report),
                ".peak == %d and .bound_at_peak == .peak and .leaked == %" PRIu32
                " and (.resources_incomplete | not) and (.at_peak | length) == 10000"
                " and [.groups[] | [.name, .count, .size]] == [[\"Mesh #\", %d, .peak]]",
                BYTES, leaked, BUFFERS);
    assert_int_equal(strstr(lines_with(process_errors(command), "Not destroyed"),
                            harness_format(" %d x \"Mesh #\"", BUFFERS)) != NULL,
                     leaves_buffers);
}

static void the_report_is_exact_however_it_ends(void **state)
{
    daemon_start();
    check_report("vanish killed", 128 + SIGKILL, 0, true);
    check_report("destroy", 0, BYTES, true);
    check_report("destroy tidy", 0, 0, false);
}

static void attach_counts_what_is_made_while_it_takes_stock(void **state)
{
    const char *report = harness_path("report");

    daemon_start();
    struct process *large = actor_start();
    make_buffers(large);
    struct process *attach =
        process_start(VKMEMCTL, "attach", "--report", report, harness_format("%d", large->pid));
    process_await(attach, "Ctrl-C");
    actor_do(large, "allocate late 1M");
    actor_do(large, "buffer Late %d late 0 count=4096 numbered", BUFFER_SIZE);
    expect("top", "process(%d) | .rss == %d + MiB and .unused == 0", large->pid, BYTES);
    process_kill(large, SIGKILL);

    assert_status(attach, 0);
    assert_json(harness_read(report),
                "[.groups[] | [.name, .count]] == [[\"Mesh #\", %d], [\"Late #\", 4096]]"
                " and .peak == %d + MiB and (.resources_incomplete | not)",
                BUFFERS, BYTES);
}

static pid_t flood_start(void)
{
    static struct fake_layer flood;

    const pid_t pid = fork();
    assert_true(pid >= 0);
    if (pid > 0)
        return pid;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    closefrom(STDERR_FILENO + 1);
    fake_layer_connect(&flood);
    fake_layer_greet(&flood, "flood");
    /* Shareable memory costs the daemon more than it does us, so the socket is never empty. */
    for (uint64_t inode = 1; !flood.broken; inode++)
        fake_layer_free(&flood, fake_layer_export(&flood, 4096, inode)->record);
    _exit(0);
}

static void a_layer_that_never_pauses_keeps_no_other_from_being_read(void **state)
{
    daemon_start();
    const pid_t flood = flood_start();
    expect("top", "any(.processes[]; .name == \"flood\")");

    struct process *actor = actor_start();
    for (uint32_t i = 1; i <= 3; i++) {
        actor_do(actor, "allocate a 1M");
        expect("top", "process(%d).rss == %" PRIu32 " * MiB", actor->pid, i);
    }
    kill(flood, SIGKILL);
    waitpid(flood, NULL, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(an_ending_in_slices_makes_no_false_peak),
        HARNESS_TEST(the_address_map_is_whole_right_after_a_kill),
        HARNESS_TEST(the_report_is_exact_however_it_ends),
        HARNESS_TEST(attach_counts_what_is_made_while_it_takes_stock),
        HARNESS_TEST(a_layer_that_never_pauses_keeps_no_other_from_being_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
