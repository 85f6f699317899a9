/* Several readers of the same peaks. */
#include "tests/daemon/ledger/rig.h"

#include <stdlib.h>

enum {
    READERS = 20,
    STEPS = 4000,
};

static void spike(struct process *process, uint64_t size)
{
    rig_apply(process, change_gone(allocate(process, .size = size)));
}

static void a_reading_takes_nothing_from_another_reader(void **state)
{
    struct process *process = rig_start(0, TRUSTED_IDS);
    const struct meter *used = ledger_status(rig.ledger).used;
    struct peak_reader fast, slow;

    peak_reader_open(&fast, rig.ledger);
    peak_reader_open(&slow, rig.ledger);
    allocate(process, .size = 1);
    spike(process, 100);
    assert_int_equal(peak_reader_read(&fast, used).high, 101);
    spike(process, 10);
    assert_int_equal(peak_reader_read(&fast, used).high, 11);
    assert_false(peak_reader_read(&fast, used).changed);

    const struct meter reading = peak_reader_read(&slow, used);
    assert_int_equal(reading.value, 1);
    assert_int_equal(reading.high, 101);
    assert_true(reading.changed);
    assert_int_equal(peak_reader_read(&slow, used).high, 1);
    assert_false(peak_reader_read(&slow, used).changed);
    peak_reader_close(&fast);
    peak_reader_close(&slow);
}

static void nothing_of_an_ended_process_stays_with_a_reader(void **state)
{
    struct process *process = rig_start(0, TRUSTED_IDS);
    struct peak_reader busy, idle;

    peak_reader_open(&busy, rig.ledger);
    peak_reader_open(&idle, rig.ledger);
    spike(process, 100);
    peak_reader_read(&busy, process_status(process).rss);
    peak_reader_read(&busy, process_gpu_status(process_next_gpu(process, NULL)).rss);
    assert_int_equal(idle.missed.index.count, 2);
    ledger_remove_process(rig.ledger, process, ++rig.now);
    assert_int_equal(idle.missed.index.count, 0);
    peak_reader_close(&busy);
    peak_reader_close(&idle);
}

static void each_of_many_readers_sees_the_highest_since_its_own_last_reading(void **state)
{
    struct process *process = rig_start(0, TRUSTED_IDS);
    struct peak_reader readers[READERS];
    uint64_t highest[READERS] = {0};
    unsigned seed = 1;

    for (size_t i = 0; i < READERS; i++)
        peak_reader_open(&readers[i], rig.ledger);
    for (size_t step = 0; step < STEPS; step++) {
        const uint64_t size = 1 + (uint64_t)rand_r(&seed) % 1000;
        const size_t reader = (size_t)rand_r(&seed) % READERS;

        spike(process, size);
        for (size_t i = 0; i < READERS; i++)
            highest[i] = max_u64(highest[i], size);
        assert_int_equal(peak_reader_read(&readers[reader], process_status(process).rss).high,
                         highest[reader]);
        highest[reader] = 0;
    }
    for (size_t i = 0; i < READERS; i++)
        peak_reader_close(&readers[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_reading_takes_nothing_from_another_reader),
        RIG_TEST(nothing_of_an_ended_process_stays_with_a_reader),
        RIG_TEST(each_of_many_readers_sees_the_highest_since_its_own_last_reading),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
