/* Locks, damage and files that are not ours. */
#include "tests/daemon/history/rig.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static void record_a_run(uint32_t pid)
{
    rig_put_run(pid, "game", false);
    rig_put_rss(pid, pid, pid);
    rig_put_total(pid, pid);
    rig_wait(1);
    rig_commit();
}

static const char *folder_digest(void)
{
    struct process *sum =
        process_run("sh", "-c", "cat \"$0\" \"$0\"-wal | cksum", rig.options.path);
    return process_output(sum);
}

static void assert_refused_untouched(int error)
{
    const char *before = folder_digest();

    assert_int_equal(rig_try_open(), error);
    assert_string_equal(folder_digest(), before);
    assert_int_equal(rig_file_size(".corrupt-1"), 0);
}

static void rows_wait_out_a_lock(void **state)
{
    rig_open();
    record_a_run(10);
    sqlite3 *lock = rig_begin("BEGIN EXCLUSIVE");
    record_a_run(20);
    assert_contains(rig_fault(), "locked by another program");
    assert_samples(rig_history(), "0:10/10 1:20/20");

    sqlite3_close(lock);
    rig_commit();
    assert_string_equal(rig_fault(), "");
    assert_string_equal(rig_sql("SELECT pid FROM runs"), "10 20");
    assert_false(store_take_loss(rig.store));
}

static void rows_past_the_bound_leave_a_gap(void **state)
{
    static char name[4000];

    memset(name, 'n', sizeof(name) - 1);
    rig_open();
    record_a_run(1);
    sqlite3 *lock = rig_begin("BEGIN EXCLUSIVE");
    record_a_run(2);
    for (uint32_t pid = 10; pid < 10 + STORE_PENDING_MAX / sizeof(name) + 1; pid++)
        rig_put_run(pid, name, true);
    rig_wait(8);
    rig_commit();
    assert_true(store_take_loss(rig.store));

    sqlite3_close(lock);
    record_a_run(3);
    const Wire__History *history = rig_history();
    assert_string_equal(rig_gaps(history), "1-10");
    assert_samples(history, "0:1/1 10:3/3");
    assert_int_equal(history->n_runs, 2);
    assert_int_equal(history->runs[0]->ended, rig_time(1));
}

static void rows_dropped_on_the_way_leave_a_gap_and_no_open_run(void **state)
{
    rig_open();
    record_a_run(1);
    rig_put_run(2, "game", false);
    rig_wait(9);
    store_interrupt(rig.store, rig_time(4), rig.now);
    assert_true(store_take_loss(rig.store));
    rig_commit();

    const Wire__History *history = rig_history();
    assert_string_equal(rig_gaps(history), "4-10");
    assert_true(history->runs[0]->ended == rig_time(4) && history->runs[1]->ended == rig_time(4));
}

static void gpus_keep_their_past_when_the_file_opens_late(void **state)
{
    rig_open();
    rig_put_gpu(0, "Radeon");
    rig_put_gpu(1, "Mali");
    rig_put_failure(10, 5000);
    record_a_run(10);
    rig_close();
    rig_wait(5);

    sqlite3 *lock = rig_begin("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
    rig_open();
    assert_int_equal(rig.gpus_listed, 0);
    rig_put_gpu(0, "Mali");
    record_a_run(20);
    sqlite3_close(lock);
    rig_commit();
    rig_put_gpu(1, "Radeon");
    rig_commit();

    assert_string_equal(rig_sql("SELECT id, name FROM gpus"), "0|Mali 1|Radeon");
    assert_string_equal(rig_sql("SELECT pid, gpu FROM process_history ORDER BY pid"), "10|1 20|0");
    assert_string_equal(rig_failures()->failures[0]->gpu_name, "Radeon");
    rig_close();
    rig_open();
    assert_int_equal(rig.gpus_listed, 2);
}

static void put_card(uint32_t id, const char *pci, uint8_t uuid)
{
    struct history_gpu gpu = {.id = id, .info = {.uuid = {uuid}, .unplaced = !*pci}};

    snprintf(gpu.info.name, sizeof(gpu.info.name), "%s", pci);
    snprintf(gpu.info.pci, sizeof(gpu.info.pci), "%s", pci);
    store_put(rig.store, STORE_GPU, &gpu);
}

static void cards_are_known_by_their_address_whatever_their_uuid(void **state)
{
    static const char cards[] = "SELECT id, pci FROM gpus; SELECT gpu FROM process_history";

    rig_open();
    put_card(0, "0000:03:00.0", 7);
    put_card(1, "0000:04:00.0", 7);
    put_card(2, "", 0);
    record_a_run(10);
    put_card(0, "0000:03:00.0", 8); /* under another driver */
    rig_close();
    assert_string_equal(rig_sql(cards), "0|0000:03:00.0 1|0000:04:00.0 2| 0");

    sqlite3 *lock = rig_begin("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
    rig_open();
    put_card(0, "", 0);
    put_card(1, "0000:04:00.0", 7);
    put_card(2, "0000:03:00.0", 7);
    sqlite3_close(lock);
    rig_close();
    assert_string_equal(rig_sql(cards), "0| 1|0000:04:00.0 2|0000:03:00.0 2");

    rig_open();
    assert_true(rig.gpus_listed == 3 && rig.gpus[0].info.unplaced && !rig.gpus[1].info.unplaced);
    assert_string_equal(rig.gpus[2].info.pci, "0000:03:00.0");
    assert_int_equal(rig_history(.one_gpu = true, .gpu_pci = "0000:03:00.0")->gpu, 2);
}

static void file_without_a_header_is_moved_aside_each_time(void **state)
{
    for (int round = 1; round <= 2; round++) {
        harness_write(rig.options.path, harness_format("rubbish %d", round));
        harness_write(harness_path("history.db-wal"), "its log");
        rig_open();
        record_a_run(10);
        assert_string_equal(rig_fault(), "");
        rig_close();
    }
    assert_string_equal(harness_read(harness_path("history.db.corrupt-1")), "rubbish 1");
    assert_string_equal(harness_read(harness_path("history.db.corrupt-1-wal")), "its log");
    assert_string_equal(harness_read(harness_path("history.db.corrupt-2")), "rubbish 2");
}

static void damaged_table_is_found_at_the_start(void **state)
{
    rig_open();
    record_a_run(10);
    rig_close();
    rig_damage("holders");
    const uint64_t size = rig_file_size("");

    rig_open();
    assert_int_equal(rig_file_size(".corrupt-1"), size);
    assert_int_equal(rig_history()->n_runs, 0);
    assert_string_equal(rig_sql("PRAGMA integrity_check"), "ok");
}

/* The checkpoint also makes the store drop its cached pages. */
static void damage_samples_in_use(void)
{
    rig_open();
    record_a_run(10);
    rig_sql("UPDATE horizon SET time = 1; PRAGMA wal_checkpoint(TRUNCATE)");
    rig_damage("samples");
}

static void damage_met_by_a_commit_loses_no_pending_row(void **state)
{
    damage_samples_in_use();
    record_a_run(20);
    assert_true(rig_file_size(".corrupt-1") > 0);
    assert_true(store_take_loss(rig.store));
    assert_string_equal(rig_fault(), "");
    assert_string_equal(rig_sql("SELECT pid, rss FROM process_history"), "20|20");
    assert_int_equal(rig_history()->since, rig_time(1));
}

static void damage_met_by_a_question_is_told_and_mended(void **state)
{
    damage_samples_in_use();
    assert_contains(rig_ask_at(0)->error, "malformed");
    assert_true(rig_file_size(".corrupt-1") > 0);
    assert_true(store_take_loss(rig.store));
    record_a_run(20);
    assert_string_equal(rig_sql("SELECT pid FROM runs"), "20");
}

static void deleted_file_is_made_again(void **state)
{
    rig_open();
    record_a_run(10);
    assert_int_equal(unlink(rig.options.path), 0);
    record_a_run(20);
    assert_true(store_take_loss(rig.store));
    assert_string_equal(rig_sql("PRAGMA integrity_check; SELECT pid FROM runs"), "ok 20");
}

static void another_programs_database_is_refused(void **state)
{
    rig_sql("PRAGMA journal_mode = WAL; CREATE TABLE recipes (name)");
    assert_refused_untouched(-EPROTO);
    assert_int_not_equal(access(harness_path("history.db-wal"), F_OK), 0);
}

static void newer_database_is_refused(void **state)
{
    rig_open();
    rig_close();
    rig_sql("PRAGMA user_version = 1000");
    assert_refused_untouched(-EPROTONOSUPPORT);
}

static void newer_version_that_is_only_in_the_log_is_refused(void **state)
{
    rig_open();
    rig_close();
    sqlite3 *newer = rig_begin("PRAGMA user_version = 1000");
    sqlite3_db_config(newer, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_close(newer);
    assert_true(rig_file_size("-wal") > 0);
    assert_refused_untouched(-EPROTONOSUPPORT);
}

static void second_daemon_is_refused(void **state)
{
    struct store *second = NULL;

    rig_open();
    assert_int_equal(store_new(&second, &rig.options, rig.boot_id, rig.now), -EWOULDBLOCK);
    record_a_run(10);
    assert_string_equal(rig_fault(), "");
}

static void unusable_options_are_refused(void **state)
{
    rig.options.max_size = STORE_SIZE_MIN - 1;
    assert_int_equal(rig_try_open(), -EINVAL);
    rig.options.max_size = STORE_SIZE_MIN;

    rig.options.path = harness_path("fifo");
    assert_int_equal(mkfifo(rig.options.path, 0600), 0);
    assert_int_equal(rig_try_open(), -EINVAL);
    rig.options.path = harness_path("fifo/history.db");
    assert_int_equal(rig_try_open(), -ENOTDIR);
    rig.options.path = harness_path(".");
    assert_int_equal(rig_try_open(), -EISDIR);
}

static void files_and_folders_are_made_closed_to_others(void **state)
{
    static const char *const suffixes[] = {"", "-wal", "-shm"};
    const mode_t mask = umask(0);
    struct stat status;

    rig.options.path = harness_path("state/vkmem/history.db");
    rig_open();
    umask(mask);
    for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++) {
        assert_int_equal(stat(harness_format("%s%s", rig.options.path, suffixes[i]), &status), 0);
        assert_int_equal(status.st_mode & ALLPERMS, 0640);
    }
    assert_int_equal(stat(harness_path("state/vkmem"), &status), 0);
    assert_int_equal(status.st_mode & ALLPERMS, 0750);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(rows_wait_out_a_lock),
        RIG_TEST(rows_past_the_bound_leave_a_gap),
        RIG_TEST(rows_dropped_on_the_way_leave_a_gap_and_no_open_run),
        RIG_TEST(gpus_keep_their_past_when_the_file_opens_late),
        RIG_TEST(cards_are_known_by_their_address_whatever_their_uuid),
        RIG_TEST(file_without_a_header_is_moved_aside_each_time),
        RIG_TEST(damaged_table_is_found_at_the_start),
        RIG_TEST(damage_met_by_a_commit_loses_no_pending_row),
        RIG_TEST(damage_met_by_a_question_is_told_and_mended),
        RIG_TEST(deleted_file_is_made_again),
        RIG_TEST(another_programs_database_is_refused),
        RIG_TEST(newer_database_is_refused),
        RIG_TEST(newer_version_that_is_only_in_the_log_is_refused),
        RIG_TEST(second_daemon_is_refused),
        RIG_TEST(unusable_options_are_refused),
        RIG_TEST(files_and_folders_are_made_closed_to_others),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
