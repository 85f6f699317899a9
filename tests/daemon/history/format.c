/* Every released format must open whole. version-N.sql is a dump of a database of version N. */
#include "daemon/history/db/schema.h"
#include "tests/daemon/history/rig.h"

static void make_version(int version)
{
    rig.options.path = harness_path(harness_format("version-%d.db", version));
    rig_sql(harness_read(harness_format(HISTORY_TESTS_DIR "/version-%d.sql", version)));
    assert_string_equal(rig_sql("PRAGMA user_version"), harness_format("%d", version));
    rig.boot_id = "later";
    rig.now.wall = rig_time(HOUR);
    rig.gpus_listed = 0;
}

static void open_version(int version)
{
    make_version(version);
    rig_open();
    rig_commit();
    assert_string_equal(rig_fault(), "");
}

static void assert_whole(void)
{
    const Wire__History *history = rig_history();
    assert_samples(history, "0:700/700 2:800/1600 6:700/800 20:700/700");
    assert_string_equal(rig_gaps(history), "10-20 30-3600");
    assert_int_equal(history->n_runs, 2);
    assert_true(history->runs[0]->pid == 11 && history->runs[0]->ended == rig_time(30));
    assert_true(history->runs[1]->peak == 900 && history->runs[1]->leaked == 70);
    assert_string_equal(history->runs[1]->engine, "Engine");

    const Wire__Failure *failure = rig_failures()->failures[0];
    assert_true(failure->pid == 10 && failure->size == 5000 && failure->holders[0]->pss == 700);

    const Wire__Snapshot *then = rig_snapshot(4);
    assert_true(then->n_processes == 2 && then->gpus[0]->heaps[0]->used == 800);
    assert_int_equal(rig_series()->n_series, 3);
}

static void each_released_version_opens_whole(void **state)
{
    for (int version = 1; version <= SCHEMA_VERSION; version++, rig_close()) {
        open_version(version);
        assert_int_equal(rig.gpus_listed, 1);
        assert_whole();
    }
}

static void what_an_older_version_did_not_store_is_unknown(void **state)
{
    open_version(1);

    const Wire__Run *run = rig_history()->runs[0];
    assert_true(!run->device_local_peak && !run->host_peak && !run->other_peak && !*run->job);
    const Wire__Usage *usage = rig_snapshot(4)->processes[0]->usage;
    assert_true(!usage->other && !usage->device_local && !usage->host);
    const Wire__Failure *failure = rig_failures()->failures[0];
    assert_true(!failure->heap_class && !failure->heap_used && !failure->budget &&
                !failure->unused);
    assert_int_equal(rig_snapshot(4)->scanned, WIRE__SCANNED__SCANNED_NO);
    rig_close();

    open_version(2);
    assert_true(!rig_history()->runs[0]->spilled_peak && !rig_snapshot(4)->gpus[0]->spilled);
    assert_null(rig_snapshot(4)->processes[0]->usage->spilled);
    assert_true(!failure->by_class && !failure->holders[0]->rss && !failure->holders[0]->other);
    assert_string_equal(
        rig_sql(
            "SELECT count(coalesce(other, estimated, device_local, host)) FROM process_history"),
        "0");
}

static int interrupt_when_due(void *steps_left)
{
    return --*(int *)steps_left < 0;
}

static void interrupted_migration_leaves_the_older_version_whole(void **state)
{
    static const char contents[] = "SELECT sql FROM sqlite_schema; SELECT * FROM migrations;"
                                   "SELECT * FROM samples; PRAGMA user_version";
    int tries = 0;

    make_version(1);
    const char *before = rig_sql(contents);
    for (int error = SQLITE_INTERRUPT; error; tries++) {
        struct db *db = db_new(rig.options.path);
        int steps_left = tries * 997;

        assert_string_equal(rig_sql(contents), before);
        sqlite3_progress_handler(db->handle, 1, interrupt_when_due, &steps_left);
        schema_migrate(db);
        error = db->error;
        db_free(db);
    }
    assert_true(tries > 5);
    rig_open();
    assert_whole();
}

static void each_released_version_ends_with_the_schema_of_a_new_file(void **state)
{
    static const char schema[] = "SELECT name, sql FROM sqlite_schema ORDER BY name;"
                                 "SELECT version FROM migrations; PRAGMA user_version;"
                                 "PRAGMA application_id; PRAGMA auto_vacuum; PRAGMA journal_mode";

    rig_open();
    rig_close();
    const char *fresh = rig_sql(schema);
    for (int version = 1; version <= SCHEMA_VERSION; version++, rig_close()) {
        open_version(version);
        assert_string_equal(rig_sql(schema), fresh);
    }
}

static void views_give_utc_times_and_whole_values(void **state)
{
    open_version(1);
    assert_string_equal(rig_sql("SELECT started, ended, peak FROM run_history WHERE name = 'game'"),
                        "2024-10-04 00:00:02.000|2024-10-04 00:00:06.500|900");
    assert_string_equal(rig_sql("SELECT * FROM usage_history WHERE gpu IS NULL LIMIT 1"),
                        "2024-10-04 00:00:00.000|||700|700|||");
    assert_string_equal(rig_sql("SELECT rss, peak, pss FROM process_history WHERE pid = 10"),
                        "100|900|100 0|100|0");
    assert_string_equal(rig_sql("SELECT name, size, holders FROM failure_history"),
                        "game|5000|hog (11): 700, game (10): 100");
    assert_string_equal(rig_sql("SELECT * FROM recording_history LIMIT 1"),
                        "2024-10-04 00:00:00.000|2024-10-04 00:00:10.000");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(each_released_version_opens_whole),
        RIG_TEST(each_released_version_ends_with_the_schema_of_a_new_file),
        RIG_TEST(what_an_older_version_did_not_store_is_unknown),
        RIG_TEST(interrupted_migration_leaves_the_older_version_whole),
        RIG_TEST(views_give_utc_times_and_whole_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
