/*
 * Kills the daemon a hundred times while programs work, come and go. A daemon must live for over
 * 2 s before it owes anything to the disk, so the kills are dealt out among several lanes that run
 * side by side, each with its own socket, database and programs.
 */
#include "client/lib/vkmem.h"
#include "tests/daemon/history/outsider.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LANES = 5,
    KILLS_PER_LANE = 20,
    LIFE_MAX_MS = 2800,
    MAY_LOSE_MS = 2000,
    WORK_PERIOD_MS = 50,
};

struct lane {
    const char *folder, *socket, *database;
    struct process *daemon, *worker, *visitors[KILLS_PER_LANE];
    uint64_t look_at, kill_at;   /* 0: not in this life, or no longer */
    struct vkmem_snapshot *seen; /* what the daemon showed at `look_at` */
    int trap;                    /* see lane_set_trap(); -1 if none is set */
    int kills, steps;
    unsigned seed;
};

static int promises_checked;

static uint64_t now_ms(void)
{
    return clock_ns(CLOCK_MONOTONIC) / NS_PER_MS;
}

static const char *lane_path(const struct lane *lane, const char *name)
{
    return harness_format("%s/%s", lane->folder, name);
}

/* The name tells a program's runs from those of another with the same pid. */
static const char *lane_name_actor(const struct lane *lane, const char *name)
{
    assert_return_code(symlink(ACTOR, lane_path(lane, name)), errno);
    return lane_path(lane, name);
}

/* It does not wait for the daemon, so that some kills come while it is still starting. */
static void lane_begin_life(struct lane *lane)
{
    const uint64_t life = (unsigned)rand_r(&lane->seed) % LIFE_MAX_MS;
    const int stay = rand_r(&lane->seed) % LIFE_MAX_MS;

    setenv("VKMEM_SOCKET", lane->socket, 1);
    lane->daemon = process_start(VKMEMD, "--db", lane->database, "--max-db-size", "1M");
    lane->kill_at = now_ms() + life;
    lane->look_at = life > MAY_LOSE_MS ? lane->kill_at - MAY_LOSE_MS : 0;
    lane->visitors[lane->kills] =
        process_start_vulkan(lane_name_actor(lane, harness_format("visitor%d", lane->kills)),
                             "allocate a 9M", "fail 64G", harness_format("sleep %d", stay));
}

static void lane_look(struct lane *lane)
{
    struct vkmem_client *client;

    assert_int_equal(vkmem_client_new(&client, lane->socket), 0);
    wait_until(vkmem_client_get_snapshot(client, &lane->seen) == 0);
    vkmem_client_free(client);
    lane->look_at = 0;
    lane->kill_at = now_ms() + MAY_LOSE_MS;
}

/* Has the kernel kill the daemon in its next write to the database: in the midst of a commit. */
static void lane_set_trap(struct lane *lane)
{
    lane->trap = inotify_init1(IN_CLOEXEC);
    assert_return_code(lane->trap, errno);
    assert_return_code(fcntl(lane->trap, F_SETFL, O_ASYNC), errno);
    assert_return_code(fcntl(lane->trap, F_SETOWN, lane->daemon->pid), errno);
    assert_return_code(fcntl(lane->trap, F_SETSIG, SIGKILL), errno);
    assert_return_code(inotify_add_watch(lane->trap, lane_path(lane, "db"), IN_MODIFY), errno);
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
static void lane_check_remains(struct lane *lane)
{
    const char *copy = lane_path(lane, "copy/history.db");

    assert_status(
        process_run("sh", "-c", "cd \"$0\" && rm -rf copy && cp -r db copy", lane->folder), 0);
    assert_string_equal(outsider_sql(copy, "PRAGMA integrity_check"), "ok");
    for (size_t i = 0; lane->seen && i < vkmem_snapshot_process_count(lane->seen); i++)
        assert_stored(copy, vkmem_snapshot_process(lane->seen, i));
    vkmem_snapshot_free(lane->seen);
    lane->seen = NULL;
}

static void lane_end_life(struct lane *lane)
{
    if (lane->trap >= 0)
        close(lane->trap);
    lane->trap = -1;
    assert_status(lane->daemon, 128 + SIGKILL);
    assert_lacks(process_errors(lane->daemon), "corrupt");
    assert_lacks(process_errors(lane->daemon), "not being saved");
    lane_check_remains(lane);
    lane->kills++;
}

static void lane_advance(struct lane *lane)
{
    if (lane->look_at && now_ms() >= lane->look_at)
        lane_look(lane);
    if (lane->kill_at && now_ms() >= lane->kill_at) {
        lane->kill_at = 0;
        if (lane->kills % 4 == 3)
            lane_set_trap(lane);
        else
            process_signal(lane->daemon, SIGKILL);
    }
    if (process_has_ended(lane->daemon)) {
        lane_end_life(lane);
        if (lane->kills < KILLS_PER_LANE)
            lane_begin_life(lane);
    }
}

static void lane_open(struct lane *lane, unsigned number)
{
    *lane = (struct lane){
        .folder = harness_path(harness_format("lane%u", number)), .seed = number + 1, .trap = -1};
    lane->socket = lane_path(lane, "socket");
    lane->database = lane_path(lane, "db/history.db");
    assert_return_code(mkdir(lane->folder, 0755), errno);
    assert_return_code(mkdir(lane_path(lane, "db"), 0755), errno);
    setenv("VKMEM_SOCKET", lane->socket, 1);
    lane->worker = actor_spawn(lane_name_actor(lane, "worker"));
    lane_begin_life(lane);
}

static void lane_close(struct lane *lane)
{
    setenv("VKMEM_SOCKET", lane->socket, 1);
    daemon_start_with("--db", lane->database);
    for (int i = 0; i < KILLS_PER_LANE; i++)
        assert_status(lane->visitors[i], 0);
    expect("history", "[.runs[] | select(.ended == null) | .name] == [\"worker\"]");
    actor_finish(lane->worker);
    expect("history", "all(.runs[]; .ended != null)");
    daemon_stop();

    assert_string_equal(outsider_sql(lane->database, "PRAGMA integrity_check"), "ok");
    assert_string_equal(
        outsider_sql(lane->database,
                     "SELECT name FROM run_history GROUP BY name HAVING count(*) > 1"
                     " OR max(ended IS NULL OR ended < started)"),
        "");
    assert_string_equal(outsider_sql(lane->database,
                                     "SELECT peak >> 20, allocations FROM run_history"
                                     " WHERE name = 'worker'"),
                        harness_format("%d|%d", lane->steps + 2, lane->steps * 101));
}

static void a_hundred_kills_lose_at_most_2_s_each_and_double_no_run(void **state)
{
    struct lane lanes[LANES];
    uint64_t work_at = 0;

    driver_use("test");
    for (unsigned i = 0; i < LANES; i++)
        lane_open(&lanes[i], i);

    const uint64_t give_up_at = now_ms() + 8L * HARNESS_PATIENCE_MS;
    for (bool busy = true; busy; usleep(1000)) {
        const bool works = now_ms() >= work_at;
        work_at = works ? now_ms() + WORK_PERIOD_MS : work_at;
        assert_true(now_ms() < give_up_at);
        busy = false;
        for (struct lane *lane = lanes; lane < lanes + LANES; lane++) {
            if (lane->kills == KILLS_PER_LANE)
                continue;
            busy = true;
            lane->steps += works;
            if (works)
                process_write(lane->worker, "allocate kept 1M\nstorm 100 2M\n");
            lane_advance(lane);
        }
    }

    for (int i = 0; i < LANES; i++)
        lane_close(&lanes[i]);
    print_message("%d figures were checked against the disk\n", promises_checked);
    assert_true(promises_checked >= LANES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_hundred_kills_lose_at_most_2_s_each_and_double_no_run),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
