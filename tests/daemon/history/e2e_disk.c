/* A real daemon whose database is on a full disk, locked, corrupt, or not its own. */
#include "daemon/history/db/schema.h"
#include "tests/daemon/history/outsider.h"
#include "tests/support/stranger.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

static size_t count_in(const char *text, const char *part)
{
    size_t count = 0;

    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

static void await_stored(const char *path, const char *runs)
{
    static const char sql[] = "SELECT name, peak >> 20 FROM run_history ORDER BY started";

    wait_until(strcmp(outsider_sql(path, sql), runs) == 0);
}

/* Leaves a program called "during" with 3 MiB, after several commits have failed. */
static void work_through_fault(const char *cause)
{
    struct process *actor = actor_start_as("during");

    actor_do(actor, "allocate a 1M");
    expect("top", ".health.history_fault // \"\" | contains(\"%s\")", cause);
    for (int mib = 2; mib <= 3; mib++) {
        const time_t then = time(NULL);
        wait_until(time(NULL) > then + 1);
        actor_do(actor, "allocate a 1M");
        expect("top", "process(%d).rss == %d * MiB", actor->pid, mib);
    }

    expect("history --name during", "[.runs[].peak] == [3 * MiB]");
    assert_contains(process_output(vkmemctl("top")), cause);
    assert_contains(process_errors(vkmemctl("history")), cause);
    assert_contains(process_errors(vkmemctl("failures")), cause);
    assert_contains(process_output(vkmemctl("metrics")), "\nvkmem_history_fault 1\n");
}

static void assert_recovers(struct process *daemon)
{
    expect("top", ".health.history_fault == null");
    daemon_stop();
    assert_int_equal(count_in(process_errors(daemon), "history is not being saved"), 1);
    assert_int_equal(count_in(process_errors(daemon), "history is being saved again"), 1);
}

static void record_a_run_before(const char *path)
{
    /* Once it answers, the daemon has made its tables. */
    expect("history", ".runs == []");
    struct process *actor = actor_start_as("before");
    actor_do(actor, "allocate a 5M");
    actor_finish(actor);
    await_stored(path, "before|5");
}

/* Mounts a small disk that only this test and its children see. Returns a database's path on it. */
static const char *mount_disk(void)
{
    const char *folder = harness_path("disk");

    if (unshare(CLONE_NEWNS) < 0)
        harness_unavailable("root, to mount a small disk");
    assert_return_code(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), errno);
    assert_return_code(mkdir(folder, 0755), errno);
    assert_return_code(mount("tmpfs", folder, "tmpfs", 0, "size=4m"), errno);
    return harness_path("disk/history.db");
}

static int unmount_disk(void **state)
{
    umount2(harness_path("disk"), MNT_DETACH);
    return harness_teardown(state);
}

static void fill_disk(void)
{
    static const char block[4096];
    const int fd = open(harness_path("disk/filler"), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

    while (write(fd, block, sizeof(block)) > 0)
        continue;
    assert_int_equal(errno, ENOSPC);
    close(fd);
}

static void accounting_outlasts_a_full_disk_and_recording_resumes(void **state)
{
    const char *path = mount_disk();
    driver_use("test");
    struct process *daemon = daemon_start_with("--db", path);
    record_a_run_before(path);

    fill_disk();
    work_through_fault("full");
    assert_return_code(unlink(harness_path("disk/filler")), errno);
    await_stored(path, "before|5 during|3");
    assert_recovers(daemon);
    assert_string_equal(outsider_sql(path, "PRAGMA integrity_check"), "ok");
}

static void daemon_starts_on_a_full_disk(void **state)
{
    const char *path = mount_disk();
    driver_use("test");
    fill_disk();
    struct process *daemon = daemon_start_with("--db", path);

    work_through_fault("full");
    assert_return_code(unlink(harness_path("disk/filler")), errno);
    assert_recovers(daemon);
    await_stored(path, "during|3");
}

static void accounting_outlasts_a_lock_and_recording_resumes(void **state)
{
    const char *path = harness_path("history.db");
    driver_use("test");
    struct process *daemon = daemon_start();
    record_a_run_before(path);

    sqlite3 *lock = outsider_begin(path, "BEGIN EXCLUSIVE");
    work_through_fault("locked by another program");
    sqlite3_close(lock);
    await_stored(path, "before|5 during|3");
    assert_recovers(daemon);
}

/* Leaves a closed database with one run in it. */
static const char *make_database(void)
{
    const char *path = harness_path("history.db");

    driver_use("test");
    daemon_start();
    record_a_run_before(path);
    daemon_stop();
    return path;
}

static const char *copy_of(const char *path)
{
    assert_status(process_run("cp", path, harness_path("copy")), 0);
    return harness_path("copy");
}

static void corrupt_database_is_moved_aside_whole(void **state)
{
    const char *path = make_database();
    char noise[4 * SCHEMA_PAGE_SIZE];

    memset(noise, 0xa5, sizeof(noise));
    const int fd = open(path, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, noise, sizeof(noise), 8L * SCHEMA_PAGE_SIZE), sizeof(noise));
    close(fd);
    const char *copy = copy_of(path);

    struct process *daemon = daemon_start();
    expect("history", ".runs == []");
    assert_contains(process_errors(daemon), "moved it aside to");
    actor_do(actor_start_as("after"), "allocate a 2M");
    await_stored(path, "after|2");
    assert_status(process_run("cmp", copy, harness_path("history.db.corrupt-1")), 0);
}

static void assert_refused_and_untouched(const char *path, const char *reason)
{
    const char *copy = copy_of(path);
    struct process *daemon = process_run(VKMEMD, "--db", path);

    assert_status(daemon, 1);
    assert_contains(process_errors(daemon), reason);
    assert_contains(process_errors(daemon), "--db");
    assert_status(process_run("cmp", copy, path), 0);
    assert_string_equal(
        process_output(process_run("find", harness_path(""), "-name", "history.db?*")), "");
}

static void newer_database_is_refused_and_untouched(void **state)
{
    const char *path = make_database();

    outsider_sql(path, harness_format("PRAGMA user_version = %d", SCHEMA_VERSION + 1));
    assert_refused_and_untouched(path, "a newer version of vkmem");
}

static void another_programs_database_is_refused_and_untouched(void **state)
{
    const char *path = harness_path("history.db");

    outsider_sql(path, "CREATE TABLE recipes (name); INSERT INTO recipes VALUES ('soup')");
    assert_refused_and_untouched(path, "another program's database");
}

#define DISK_TEST(name) cmocka_unit_test_setup_teardown(name, harness_setup, unmount_disk)

/* The folder and the files are as the service makes them, with the stranger in their group. */
static void group_reads_the_database_while_the_daemon_is_stopped(void **state)
{
    const char *path = harness_path("state/history.db");

    if (geteuid() != 0)
        harness_unavailable("root, to act as another user");
    harness_require("sqlite3");
    assert_return_code(mkdir(harness_path("state"), 0700), errno);
    assert_return_code(chown(harness_path("state"), 0, STRANGER_UID), errno);
    assert_return_code(chmod(harness_path("state"), S_ISGID | 0750), errno);
    driver_use("test");

    for (int runs = 1; runs <= 2; runs++) {
        daemon_start_with("--db", path);
        actor_finish(actor_start());
        daemon_stop();

        struct process *reader = process_run(AS_STRANGER, "sqlite3", "-readonly", path,
                                             "SELECT count(*) FROM run_history");
        assert_status(reader, 0);
        assert_int_equal(atoi(process_output(reader)), runs);
    }
    /* So the file alone is a whole copy. */
    assert_string_equal(harness_read(harness_format("%s-wal", path)), "");
}

static void full_disk_delays_a_migration_and_loses_nothing(void **state)
{
    const char *path = mount_disk();

    outsider_sql(path, harness_read(HISTORY_TESTS_DIR "/version-1.sql"));
    outsider_sql(path, "PRAGMA journal_mode = WAL");
    driver_use("test");
    fill_disk();
    struct process *daemon = daemon_start_with("--db", path, "--keep", "100y");
    actor_do(actor_start_as("during"), "allocate a 3M");
    expect("top", ".used == 3 * MiB and (.health.history_fault // \"\" | contains(\"full\"))");

    assert_return_code(unlink(harness_path("disk/filler")), errno);
    expect("history --since 2024-01-01", "[.runs[].name] == [\"hog\", \"game\", \"during\"]");
    expect_now("failures",
               "[.failures[] | [.size, .gpu_name, .budget]] == [[5000, \"Radeon\", null]]");
    assert_recovers(daemon);
    assert_string_equal(outsider_sql(path, "PRAGMA integrity_check; PRAGMA user_version"),
                        harness_format("ok %d", SCHEMA_VERSION));
}

static void retention_that_could_be_misread_is_refused(void **state)
{
    for (const char *const *keep = ARGV("6M", "1y 6M", "1,500d"); *keep; keep++) {
        struct process *daemon =
            process_run(VKMEMD, "--db", harness_path("history.db"), "--keep", *keep);
        assert_status(daemon, 2);
        assert_contains(process_errors(daemon), "is ambiguous");
    }
    assert_int_equal(access(harness_path("history.db"), F_OK), -1);

    for (const char *const *keep = ARGV("3mo", "1y", "6 months", "6m"); *keep; keep++) {
        daemon_start_with("--keep", *keep);
        daemon_stop();
    }
}

static void a_read_only_file_system_is_refused(void **state)
{
    const char *script = "mount -t tmpfs -o ro none \"$0\" && exec \"$1\" --db \"$0/history.db\"";

    if (process_run("unshare", "--map-root-user", "--mount", "true")->status != 0)
        harness_unavailable("mount namespaces");
    assert_return_code(mkdir(harness_path("disk"), 0700), errno);
    struct process *daemon = process_run("unshare", "--map-root-user", "--mount", "sh", "-c",
                                         script, harness_path("disk"), VKMEMD);
    assert_status(daemon, 1);
    assert_contains(process_errors(daemon), "Read-only file system");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        DISK_TEST(accounting_outlasts_a_full_disk_and_recording_resumes),
        DISK_TEST(daemon_starts_on_a_full_disk),
        HARNESS_TEST(accounting_outlasts_a_lock_and_recording_resumes),
        HARNESS_TEST(corrupt_database_is_moved_aside_whole),
        HARNESS_TEST(newer_database_is_refused_and_untouched),
        HARNESS_TEST(another_programs_database_is_refused_and_untouched),
        HARNESS_TEST(group_reads_the_database_while_the_daemon_is_stopped),
        cmocka_unit_test_setup_teardown(full_disk_delays_a_migration_and_loses_nothing,
                                        harness_setup, unmount_disk),
        HARNESS_TEST(retention_that_could_be_misread_is_refused),
        HARNESS_TEST(a_read_only_file_system_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
