/* What history keeps of the scanner's figures, and what it says of the times that it did not see.
 */
#include "tests/client/lib/mixed.h"

#include <unistd.h>
#include <vkmem.h>

#define SECONDS "def seconds: .[:19] + \"Z\" | fromdate;"

/* Returns `top --at` for a second that is over, and in which things stood as they do now. */
static const char *top_at_this_moment(void)
{
    const time_t second = time(NULL) + 1;

    wait_until(time(NULL) > second);
    return harness_format("top --at @%jd", (intmax_t)second);
}

static void time_without_a_scanner_is_told_from_an_idle_machine(void **state)
{
    struct vkmem_client *client;
    struct vkmem_history *history;

    daemon_start();
    mixed_start();
    const char *before = top_at_this_moment();
    fake_scanner_stop();
    expect("top", ".scanned == false");
    const char *during = top_at_this_moment();
    fake_scanner_start();
    fake_scanner_send();
    expect("top", ".scanned");
    const char *after = top_at_this_moment();

    for (int restarts = 0; restarts < 2; restarts++) {
        expect(before, ".scanned and .used == 35 * MiB");
        expect(during, ".scanned == false and .used == 18 * MiB");
        expect(after, ".scanned and .used == 18 * MiB");
        expect("history",
               SECONDS "any(.unscanned[]; (.since | seconds) <= %s and %s < (.until | seconds))",
               strchr(during, '@') + 1, strchr(during, '@') + 1);
        daemon_stop();
        daemon_start();
    }
    assert_contains(process_output(vkmemctl("top", "--at", strchr(during, '@'))),
                    "Only Vulkan was counted at that time");

    assert_int_equal(vkmem_client_new(&client, NULL), 0);
    assert_int_equal(vkmem_client_get_history(client, 0, 0, 0, NULL, 0, &history), 0);
    const struct vkmem_gap *unscanned = vkmem_history_unscanned(history, 0);
    assert_true(vkmem_gap_since(unscanned) < vkmem_gap_until(unscanned));
    assert_null(vkmem_history_unscanned(history, vkmem_history_unscanned_count(history)));
    vkmem_history_free(history);
    vkmem_client_free(client);
    fake_scanner_stop();
}

static void a_spill_is_kept_in_runs_moments_and_failures(void **state)
{
    daemon_start();
    const struct mixed mixed = mixed_start();
    const pid_t encoder = mixed.encoder->pid;
    const char *moment = top_at_this_moment();
    actor_do(mixed.game, "fail 64G");
    expect("failures", "any(.failures[].holders[]; .pid == %d and .spilled == MiB)", encoder);
    daemon_stop();
    daemon_start();

    expect(moment, "process(%d).spilled == MiB and .gpus[0].spilled == MiB", encoder);
    expect("history", "any(.runs[]; .pid == %d and .spilled_peak == MiB)", encoder);
    assert_contains(process_output(vkmemctl("failures")), "1.0 MiB had spilled");
    fake_scanner_stop();
}

static void send_player(const struct process *player, uint64_t bytes, bool incomplete)
{
    fake_scanner_gpu(1, MIXED_PCI);
    fake_scanner_process(player->pid, "player")->incomplete = incomplete;
    fake_scanner_usage(1)->device = bytes;
    fake_scanner_send();
    expect("top", "process(%d).incomplete == %s", player->pid, incomplete ? "true" : "false");
}

static void a_moment_keeps_its_mark_and_a_run_its_name(void **state)
{
    struct process *player = process_start("cat");

    daemon_start();
    fake_scanner_start();
    send_player(player, MIB, true);
    const char *marked = top_at_this_moment();
    send_player(player, MIB, false);
    const char *whole = top_at_this_moment();
    fake_scanner_process(player->pid, "");
    fake_scanner_send();
    expect("top", ".used == 0");
    process_kill(player, SIGTERM);

    expect(marked, ".processes[0].incomplete");
    expect(whole, ".processes[0].incomplete == false");
    expect("history",
           "[.runs[] | .name, .ended != null, .allocations] == [\"player\", true, null]");
    fake_scanner_stop();
}

static void time_suspended_is_a_gap_and_programs_live_on(void **state)
{
    const char *clock = harness_path("clock");
    const char *preload = "LD_PRELOAD=" SANITIZER_RUNTIME " " STEPPED_CLOCK;

    harness_write(clock, "");
    setenv("SUSPENDED_CLOCK", clock, 1);
    setenv("LD_PRELOAD", strchr(preload, '=') + 1, 1);
    daemon_start();
    unsetenv("LD_PRELOAD");
    driver_use("test");
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 3M");
    expect("history", ".runs[0].peak == 3 * MiB");
    const time_t asleep = time(NULL);

    assert_int_equal(truncate(clock, 180), 0);
    expect("history", SECONDS "(.runs | length) == 1 and "
                              "[.gaps[] | .suspended, ((.until | seconds) - (.since | seconds) | . "
                              ">= 179 and . <= 181)] == [true, true]");
    struct process *top = process_run(preload, VKMEMCTL, "top", "--at",
                                      harness_format("@%jd", (intmax_t)asleep + 90));
    assert_status(top, 1);
    assert_contains(process_errors(top), "the machine was suspended");
    assert_json(process_output(process_run(preload, VKMEMCTL, "top", "--json", "--at", "now")),
                ".used == 3 * MiB");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(time_without_a_scanner_is_told_from_an_idle_machine),
        HARNESS_TEST(a_spill_is_kept_in_runs_moments_and_failures),
        HARNESS_TEST(a_moment_keeps_its_mark_and_a_run_its_name),
        HARNESS_TEST(time_suspended_is_a_gap_and_programs_live_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
