/*
 * Kills the daemon a hundred times while programs work, come and go. A daemon must live for over
 * 2 s before it owes anything to the disk, so the kills are dealt out among several workers that
 * run side by side, each with its own socket, database and programs.
 */
#include "client/lib/vkmem.h"
#include "tests/daemon/history/outsider.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    WORKERS = 5,
    KILLS_PER_WORKER = 20,
    LIFETIME_MAX_MS = 2800,
    MAY_LOSE_MS = 2000,
    WORK_PERIOD_MS = 50,
};

struct worker {
    const char *folder, *socket, *database;
    struct process *daemon, *worker, *visitors[KILLS_PER_WORKER];
    uint64_t look_at, kill_at;   /* 0: not in this lifetime, or no longer */
    struct vkmem_snapshot *seen; /* what the daemon showed at `look_at` */
    int trap;                    /* see worker_set_trap(); -1 if none is set */
    int kills, steps;
    unsigned seed;
};

static int promises_checked;

static uint64_t now_ms(void)
{
    return clock_ns(CLOCK_MONOTONIC) / NS_PER_MS;
}

static const char *worker_path(const struct worker *worker, const char *name)
{
    return harness_format("%s/%s", worker->folder, name);
}

/* The name tells a program's runs from those of another with the same pid. */
static const char *worker_name_actor(const struct worker *worker, const char *name)
{
    assert_return_code(symlink(ACTOR, worker_path(worker, name)), errno);
    return worker_path(worker, name);
}

/* It does not wait for the daemon, so that some kills come while it is still starting. */
static void worker_start_daemon(struct worker *worker)
{
    const uint64_t lifetime = (unsigned)rand_r(&worker->seed) % LIFETIME_MAX_MS;
    const int stay = rand_r(&worker->seed) % LIFETIME_MAX_MS;

    setenv("VKMEM_SOCKET", worker->socket, 1);
    worker->daemon = process_start(VKMEMD, "--db", worker->database, "--max-db-size", "1M");
    worker->kill_at = now_ms() + lifetime;
    worker->look_at = lifetime > MAY_LOSE_MS ? worker->kill_at - MAY_LOSE_MS : 0;
    worker->visitors[worker->kills] =
        process_start_vulkan(worker_name_actor(worker, harness_format("visitor%d", worker->kills)),
                             "allocate a 9M", "fail 64G", harness_format("sleep %d", stay));
}

static void worker_look(struct worker *worker)
{
    struct vkmem_client *client;

    assert_int_equal(vkmem_client_new(&client, worker->socket), 0);
    wait_until(vkmem_client_get_snapshot(client, &worker->seen) == 0);
    vkmem_client_free(client);
    worker->look_at = 0;
    worker->kill_at = now_ms() + MAY_LOSE_MS;
}

/* Has the kernel kill the daemon in its next write to the database: in the midst of a commit. */
static void worker_set_trap(struct worker *worker)
{
    worker->trap = inotify_init1(IN_CLOEXEC);
    assert_return_code(worker->trap, errno);
    assert_return_code(fcntl(worker->trap, F_SETFL, O_ASYNC), errno);
    assert_return_code(fcntl(worker->trap, F_SETOWN, worker->daemon->pid), errno);
    assert_return_code(fcntl(worker->trap, F_SETSIG, SIGKILL), errno);
    assert_return_code(inotify_add_watch(worker->trap, worker_path(worker, "db"), IN_MODIFY),
                       errno);
}

static void assert_stored(const char *database, const struct vkmem_process *process)
{
    const char *name = vkmem_process_name(process);
    const char *verdict = outsider_sql(
        database, harness_format("SELECT peak >= %1$" PRIu64 ", allocations >= %2$" PRIu64 ","
                                 " (SELECT max(peak) FROM process_history WHERE name = '%3$s')"
                                 " >= %4$" PRIu64 " FROM run_history WHERE name = '%3$s'",
                                 vkmem_process_peak(process), vkmem_process_allocations(process),
                                 name, vkmem_process_rss(process)));

    if (strcmp(verdict, "1|1|1") != 0)
        harness_fail("what was shown of %s 2 s before the kill is not stored: \"%s\"", name,
                     verdict);
    promises_checked++;
}

/* On a copy, since opening the files would mend them for the next daemon. */
static void worker_check_remains(struct worker *worker)
{
    const char *copy = worker_path(worker, "copy/history.db");

    assert_status(
        process_run("sh", "-c", "cd \"$0\" && rm -rf copy && cp -r db copy", worker->folder), 0);
    assert_string_equal(outsider_sql(copy, "PRAGMA integrity_check"), "ok");
    for (size_t i = 0; worker->seen && i < vkmem_snapshot_process_count(worker->seen); i++)
        assert_stored(copy, vkmem_snapshot_process(worker->seen, i));
    vkmem_snapshot_free(worker->seen);
    worker->seen = NULL;
}

static void worker_end_daemon(struct worker *worker)
{
    if (worker->trap >= 0)
        close(worker->trap);
    worker->trap = -1;
    assert_status(worker->daemon, 128 + SIGKILL);
    assert_lacks(process_errors(worker->daemon), "corrupt");
    assert_lacks(process_errors(worker->daemon), "not being saved");
    worker_check_remains(worker);
    worker->kills++;
}

static void worker_advance(struct worker *worker)
{
    if (worker->look_at && now_ms() >= worker->look_at)
        worker_look(worker);
    if (worker->kill_at && now_ms() >= worker->kill_at) {
        worker->kill_at = 0;
        if (worker->kills % 4 == 3)
            worker_set_trap(worker);
        else
            process_signal(worker->daemon, SIGKILL);
    }
    if (process_has_ended(worker->daemon)) {
        worker_end_daemon(worker);
        if (worker->kills < KILLS_PER_WORKER)
            worker_start_daemon(worker);
    }
}

static void worker_open(struct worker *worker, unsigned number)
{
    *worker = (struct worker){
        .folder = harness_path(harness_format("worker%u", number)), .seed = number + 1, .trap = -1};
    worker->socket = worker_path(worker, "socket");
    worker->database = worker_path(worker, "db/history.db");
    assert_return_code(mkdir(worker->folder, 0755), errno);
    assert_return_code(mkdir(worker_path(worker, "db"), 0755), errno);
    setenv("VKMEM_SOCKET", worker->socket, 1);
    worker->worker = actor_spawn(worker_name_actor(worker, "worker"));
    worker_start_daemon(worker);
}

static void worker_close(struct worker *worker)
{
    setenv("VKMEM_SOCKET", worker->socket, 1);
    daemon_start_with("--db", worker->database);
    for (int i = 0; i < KILLS_PER_WORKER; i++)
        assert_status(worker->visitors[i], 0);
    expect("history", "[.runs[] | select(.ended == null) | .name] == [\"worker\"]");
    actor_finish(worker->worker);
    expect("history", "all(.runs[]; .ended != null)");
    daemon_stop();

    assert_string_equal(outsider_sql(worker->database, "PRAGMA integrity_check"), "ok");
    assert_string_equal(
        outsider_sql(worker->database,
                     "SELECT name FROM run_history GROUP BY name HAVING count(*) > 1"
                     " OR max(ended IS NULL OR ended < started)"),
        "");
    assert_string_equal(outsider_sql(worker->database,
                                     "SELECT peak >> 20, allocations FROM run_history"
                                     " WHERE name = 'worker'"),
                        harness_format("%d|%d", worker->steps + 2, worker->steps * 101));
}

static void a_hundred_kills_lose_at_most_2_s_each_and_double_no_run(void **state)
{
    struct worker workers[WORKERS];
    uint64_t work_at = 0;

    driver_use("test");
    for (unsigned i = 0; i < WORKERS; i++)
        worker_open(&workers[i], i);

    const uint64_t give_up_at = now_ms() + 8L * HARNESS_PATIENCE_MS;
    for (bool busy = true; busy; usleep(1000)) {
        const bool works = now_ms() >= work_at;
        work_at = works ? now_ms() + WORK_PERIOD_MS : work_at;
        assert_true(now_ms() < give_up_at);
        busy = false;
        for (struct worker *worker = workers; worker < workers + WORKERS; worker++) {
            if (worker->kills == KILLS_PER_WORKER)
                continue;
            busy = true;
            worker->steps += works;
            if (works)
                process_write(worker->worker, "allocate kept 1M\nstorm 100 2M\n");
            worker_advance(worker);
        }
    }

    for (int i = 0; i < WORKERS; i++)
        worker_close(&workers[i]);
    print_message("%d figures were checked against the disk\n", promises_checked);
    assert_true(promises_checked >= WORKERS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_hundred_kills_lose_at_most_2_s_each_and_double_no_run),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
