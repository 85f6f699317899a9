/* libvkmem through its public header alone. */
#include "tests/client/lib/mixed.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>
#include <vkmem.h>

static struct vkmem_client *client_new(void)
{
    struct vkmem_client *client;

    driver_use("test");
    assert_int_equal(vkmem_client_new(&client, NULL), 0);
    return client;
}

static uint64_t memtrack(struct vkmem_client *client, pid_t pid, enum vkmem_memtrack_type type)
{
    uint64_t size;

    assert_int_equal(vkmem_client_get_memtrack(client, pid, type, &size, NULL), 0);
    return size;
}

/* Returns 1 or an error, sleeping in poll() as a program would. */
static int await_next(struct vkmem_subscription *subscription, const struct vkmem_event **event)
{
    struct pollfd readable = {.fd = vkmem_subscription_fd(subscription), .events = POLLIN};
    int result;

    while ((result = vkmem_subscription_next(subscription, event)) == 0)
        assert_int_equal(poll(&readable, 1, HARNESS_PATIENCE_MS), 1);
    return result;
}

static const struct vkmem_event *await_kind(struct vkmem_subscription *subscription, uint32_t kind)
{
    const struct vkmem_event *event;

    do
        assert_int_equal(await_next(subscription, &event), 1);
    while (vkmem_event_kind(event) != kind);
    return event;
}

static void a_snapshot_gives_gpus_and_processes_and_outlives_its_client(void **state)
{
    struct vkmem_client *client = client_new();
    daemon_start();
    struct process *owner = actor_start_as("owner"), *viewer = actor_start_as("viewer");
    actor_do(owner, "allocate own 1M");
    actor_do(owner, "allocate frame 6M exportable");
    actor_share(owner, "frame", viewer);
    wait_until(memtrack(client, viewer->pid, VKMEM_MEMTRACK_GRAPHICS) == 3 * MIB);

    struct vkmem_snapshot *snapshot;
    assert_int_equal(vkmem_client_get_snapshot(client, &snapshot), 0);
    vkmem_client_free(client);
    assert_int_equal(vkmem_snapshot_used(snapshot), 7 * MIB);
    assert_int_equal(vkmem_snapshot_gpu_count(snapshot), 1);
    assert_null(vkmem_snapshot_gpu(snapshot, 1));

    const struct vkmem_gpu *gpu = vkmem_snapshot_gpu(snapshot, 0);
    assert_non_null(vkmem_gpu_uuid(gpu));
    assert_int_equal(vkmem_gpu_heap_count(gpu), 3);
    assert_int_equal(vkmem_heap_used(vkmem_gpu_heap(gpu, 0)), 7 * MIB);
    assert_int_equal(vkmem_heap_size(vkmem_gpu_heap(gpu, 0)), 8192 * MIB);
    assert_true(vkmem_heap_device_local(vkmem_gpu_heap(gpu, 0)));

    const struct vkmem_process *process =
        vkmem_snapshot_process(snapshot, owner->pid > viewer->pid);
    assert_int_equal(vkmem_snapshot_process_count(snapshot), 2);
    assert_int_equal(vkmem_process_pid(process), owner->pid);
    assert_int_equal(vkmem_process_uid(process), geteuid());
    assert_string_equal(vkmem_process_name(process), "owner");
    assert_string_equal(vkmem_process_source(process), "driver");
    assert_int_equal(vkmem_process_rss(process), 7 * MIB);
    assert_int_equal(vkmem_process_pss(process), 4 * MIB);
    assert_int_equal(vkmem_process_private(process), 1 * MIB);
    assert_int_equal(vkmem_process_shared(process), 6 * MIB);
    assert_int_equal(vkmem_process_gpu_pss(process, vkmem_gpu_id(gpu)), 4 * MIB);
    assert_int_equal(vkmem_process_gpu_rss(process, vkmem_gpu_id(gpu) + 1), 0);

    assert_string_equal(vkmem_snapshot_scanner_method(snapshot), "");
    assert_int_equal(vkmem_process_other(process), -1);
    assert_int_equal(vkmem_process_gpu_other(process, vkmem_gpu_id(gpu)), -1);
    assert_int_equal(vkmem_gpu_kernel_used(gpu), -1);
    assert_int_equal(vkmem_heap_budget(vkmem_gpu_heap(gpu, 0)), -1);
    vkmem_snapshot_free(snapshot);
}

static const struct vkmem_process *find(const struct vkmem_snapshot *snapshot, pid_t pid)
{
    for (size_t i = 0; i < vkmem_snapshot_process_count(snapshot); i++)
        if (vkmem_process_pid(vkmem_snapshot_process(snapshot, i)) == (uint32_t)pid)
            return vkmem_snapshot_process(snapshot, i);
    harness_fail("the snapshot has no process %d", pid);
}

static void the_scanners_figures_and_the_parts_of_rss_are_given(void **state)
{
    struct vkmem_client *client = client_new();
    struct vkmem_subscription *subscription;
    struct vkmem_snapshot *snapshot;

    daemon_start();
    assert_int_equal(vkmem_client_subscribe(client, 0, 0, &subscription), 0);
    const struct mixed mixed = mixed_start();
    assert_false(vkmem_event_sampled(await_kind(subscription, VKMEM_EVENT_ALLOCATE)));
    assert_true(vkmem_event_sampled(await_kind(subscription, VKMEM_EVENT_SAMPLED)));
    vkmem_subscription_free(subscription);
    assert_int_equal(vkmem_client_get_snapshot(client, &snapshot), 0);
    vkmem_client_free(client);

    assert_string_equal(vkmem_snapshot_scanner_method(snapshot), "bpf");
    assert_true(vkmem_snapshot_scanner_all_users(snapshot));
    assert_in_range(vkmem_snapshot_scanner_time(snapshot), 1, clock_ns(CLOCK_REALTIME));

    const struct vkmem_gpu *gpu = vkmem_snapshot_gpu(snapshot, 0);
    assert_string_equal(vkmem_gpu_pci(gpu), MIXED_PCI);
    assert_int_equal(vkmem_gpu_device_local(gpu), 32 * MIB);
    assert_int_equal(vkmem_gpu_host(gpu), 3 * MIB);
    assert_int_equal(vkmem_gpu_spilled(gpu), MIB);
    assert_int_equal(vkmem_gpu_kernel_reserved(gpu), 200 * MIB);
    assert_int_equal(vkmem_gpu_kernel_used(gpu), 100 * MIB);
    assert_int_equal(vkmem_gpu_kernel_size(gpu), 8192 * MIB);
    assert_int_equal(vkmem_gpu_unaccounted(gpu), 68 * MIB);
    assert_false(vkmem_gpu_asleep(gpu) || vkmem_gpu_unplaced(gpu) || vkmem_gpu_unified(gpu));
    assert_int_equal(vkmem_heap_budget(vkmem_gpu_heap(gpu, 0)), 6144 * MIB);

    const struct vkmem_process *game = find(snapshot, mixed.game->pid);
    assert_int_equal(vkmem_process_device_local(game), 19 * MIB);
    assert_int_equal(vkmem_process_host(game), 2 * MIB);
    assert_int_equal(vkmem_process_other(game), 3 * MIB);
    assert_int_equal(vkmem_process_unused(game), 14 * MIB);
    assert_int_equal(vkmem_process_gpu_unused(game, vkmem_gpu_id(gpu)), 14 * MIB);
    assert_int_equal(vkmem_process_gpu_device_local(game, vkmem_gpu_id(gpu) + 1), 0);

    const struct vkmem_process *encoder = find(snapshot, mixed.encoder->pid);
    assert_string_equal(vkmem_process_source(encoder), "kernel");
    assert_string_equal(vkmem_process_command(encoder), "./encoder --now");
    assert_int_equal(vkmem_process_other(encoder), 14 * MIB);
    assert_int_equal(vkmem_process_unused(encoder), -1);
    assert_int_equal(vkmem_process_spilled(encoder), MIB);
    assert_int_equal(vkmem_process_gpu_spilled(encoder, vkmem_gpu_id(gpu)), MIB);
    assert_false(vkmem_process_spilled_is_lower_bound(encoder));
    assert_true(vkmem_process_spilled_is_lower_bound(game));
    assert_int_equal(vkmem_process_spilled(find(snapshot, mixed.compositor->pid)), -1);
    vkmem_snapshot_free(snapshot);
}

static void memtrack_answers_by_pid_and_type(void **state)
{
    struct vkmem_client *client = client_new();
    daemon_start();
    struct process *a = actor_start(), *b = actor_start();
    actor_do(a, "allocate frame 4M exportable");
    actor_do(a, "allocate own 1M");
    actor_do(b, "allocate own 2M");
    wait_until(memtrack(client, 0, VKMEM_MEMTRACK_GL) == 3 * MIB);

    assert_int_equal(memtrack(client, a->pid, VKMEM_MEMTRACK_GL), 1 * MIB);
    assert_int_equal(memtrack(client, a->pid, VKMEM_MEMTRACK_CAMERA), 0);
    assert_int_equal(memtrack(client, 0, VKMEM_MEMTRACK_GRAPHICS), 0);
    assert_int_equal(memtrack(client, getpid(), VKMEM_MEMTRACK_GL), 0);

    uint64_t size;
    uint32_t flags;
    assert_int_equal(
        vkmem_client_get_memtrack(client, a->pid, VKMEM_MEMTRACK_GRAPHICS, &size, &flags), 0);
    assert_int_equal(size, 4 * MIB);
    assert_int_equal(flags, 1 << 2 | 1 << 4);
    assert_int_equal(vkmem_client_get_memtrack(client, a->pid, 5, &size, &flags), -EINVAL);
    vkmem_client_free(client);
}

static void history_and_failures_tell_of_a_process_that_has_ended(void **state)
{
    struct vkmem_client *client = client_new();
    daemon_start();
    struct process *actor = actor_start_as("victim");
    actor_do(actor, "allocate a 5M");
    actor_do(actor, "allocate b 1M heap=1");
    actor_do(actor, "fail 64G");
    actor_finish(actor);
    expect("history", ".runs[0].ended != null");

    struct vkmem_history *history;
    const int64_t since = (int64_t)clock_ns(CLOCK_REALTIME) - 3600 * NS_PER_S;
    assert_int_equal(vkmem_client_get_history(client, since, 0, 0, "victim", 60, &history), 0);
    assert_int_equal(vkmem_history_step(history), 60);
    assert_int_equal(vkmem_history_run_count(history), 1);
    const struct vkmem_run *run = vkmem_history_run(history, 0);
    assert_int_equal(vkmem_run_pid(run), actor->pid);
    assert_int_equal(vkmem_run_peak(run), 6 * MIB);
    assert_int_equal(vkmem_run_device_local_peak(run), 5 * MIB);
    assert_int_equal(vkmem_run_host_peak(run), 1 * MIB);
    assert_int_equal(vkmem_run_other_peak(run), -1);
    assert_string_equal(vkmem_run_source(run), "driver");
    assert_true(vkmem_run_ended(run) >= vkmem_run_started(run));
    uint64_t peak = 0;
    for (size_t i = 0; i < vkmem_history_sample_count(history); i++)
        peak = max_u64(peak, vkmem_sample_peak(vkmem_history_sample(history, i)));
    assert_int_equal(peak, 6 * MIB);
    vkmem_history_free(history);

    struct vkmem_failures *failures;
    assert_int_equal(vkmem_client_get_failures(client, 0, 0, &failures), 0);
    assert_int_equal(vkmem_failures_count(failures), 1);
    assert_null(vkmem_failures_at(failures, 1));
    const struct vkmem_failure *failure = vkmem_failures_at(failures, 0);
    assert_string_equal(vkmem_failure_name(failure), "victim");
    assert_int_equal(vkmem_failure_size(failure), 65536 * MIB);
    assert_int_equal(vkmem_holder_pss(vkmem_failure_holder(failure, 0)), 6 * MIB);
    assert_int_equal(vkmem_holder_device_local(vkmem_failure_holder(failure, 0)), 5 * MIB);
    assert_int_equal(vkmem_failure_heap_device_local(failure), 1);
    assert_int_equal(vkmem_failure_heap_size(failure), 8192 * MIB);
    assert_int_equal(vkmem_failure_heap_used(failure), 5 * MIB);
    assert_int_equal(vkmem_failure_unused(failure), 6 * MIB);
    assert_int_equal(vkmem_failure_budget(failure), -1);
    vkmem_failures_free(failures);
    vkmem_client_free(client);
}

static void a_subscription_gives_events_in_order_and_then_the_daemons_end(void **state)
{
    struct vkmem_client *client = client_new();
    struct vkmem_subscription *subscription;
    daemon_start();
    struct process *actor = actor_start_as("game");
    assert_int_equal(vkmem_client_subscribe(client, 0, 1U << 31, &subscription), -EINVAL);
    assert_int_equal(vkmem_client_subscribe(client, actor->pid, 0, &subscription), 0);
    vkmem_client_free(client);

    actor_do(actor, "allocate a 1M");
    actor_do(actor, "allocate b 2M");
    actor_do(actor, "free a");
    assert_int_equal(vkmem_event_size(await_kind(subscription, VKMEM_EVENT_ALLOCATE)), 1 * MIB);
    assert_int_equal(vkmem_event_rss(await_kind(subscription, VKMEM_EVENT_ALLOCATE)), 3 * MIB);
    const struct vkmem_event *event = await_kind(subscription, VKMEM_EVENT_FREE);
    assert_string_equal(vkmem_event_process_name(event), "game");
    assert_int_equal(vkmem_event_gpu_used(event), 2 * MIB);

    daemon_kill();
    int result;
    do
        result = await_next(subscription, &event);
    while (result == 1);
    assert_int_equal(result, -ECONNRESET);
    assert_int_equal(vkmem_subscription_next(subscription, &event), -ECONNRESET);
    vkmem_subscription_free(subscription);
}

static void a_client_reports_an_absent_or_hung_daemon_and_recovers(void **state)
{
    struct vkmem_client *client = client_new();
    struct vkmem_snapshot *snapshot;

    assert_int_equal(vkmem_client_get_snapshot(client, &snapshot), -ECONNREFUSED);
    assert_null(snapshot);
    assert_contains(vkmem_client_error(client), getenv("VKMEM_SOCKET"));

    daemon_start();
    assert_int_equal(memtrack(client, 0, VKMEM_MEMTRACK_GL), 0);
    assert_string_equal(vkmem_client_error(client), "");
    daemon_kill();
    daemon_start();
    assert_int_equal(memtrack(client, 0, VKMEM_MEMTRACK_GL), 0);

    daemon_freeze();
    assert_int_equal(vkmem_client_set_timeout(client, 0), -EINVAL);
    assert_int_equal(vkmem_client_set_timeout(client, 50), 0);
    assert_int_equal(vkmem_client_get_snapshot(client, &snapshot), -ETIMEDOUT);
    daemon_thaw();
    assert_int_equal(vkmem_client_set_timeout(client, HARNESS_PATIENCE_MS), 0);
    assert_int_equal(memtrack(client, 0, VKMEM_MEMTRACK_GL), 0);
    vkmem_client_free(client);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_snapshot_gives_gpus_and_processes_and_outlives_its_client),
        HARNESS_TEST(the_scanners_figures_and_the_parts_of_rss_are_given),
        HARNESS_TEST(memtrack_answers_by_pid_and_type),
        HARNESS_TEST(history_and_failures_tell_of_a_process_that_has_ended),
        HARNESS_TEST(a_subscription_gives_events_in_order_and_then_the_daemons_end),
        HARNESS_TEST(a_client_reports_an_absent_or_hung_daemon_and_recovers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
