/* The parts of the layer that can be tried without Vulkan. */
#include "layer/base/ticker.h"
#include "layer/table/journal.h"
#include "layer/table/sparse.h"
#include "tests/support/harness.h"

enum {
    PAGE = 64 * 1024,
    PAGES = 300,
    ROWS = 2,
    BLOCKS = 3,
};

static void ticker_keeps_to_the_clock(void **state)
{
    const uint64_t slack_ns = 1000;
    const uint64_t end = clock_ns(CLOCK_MONOTONIC) + 50 * NS_PER_MS;

    for (uint64_t before = 0; before < end;) {
        before = clock_ns(CLOCK_MONOTONIC);
        const uint64_t now = ticker_now();
        assert_in_range(now, before - slack_ns, clock_ns(CLOCK_MONOTONIC) + slack_ns);
    }
}

static void ticker_reads_the_clock_when_the_counter_jumps(void **state)
{
    static const int64_t jumps[] = {-NS_PER_S, NS_PER_S};

    for (size_t i = 0; i < ARRAY_SIZE(jumps); i++) {
        ticker_read();
        ticker.base.ticks += (uint64_t)jumps[i];
        ticker.base.ns = 0;
        const uint64_t before = clock_ns(CLOCK_MONOTONIC);
        assert_true(ticker_now() >= before);
    }
}

struct page {
    const struct record *block;
    uint64_t offset;
};

/* With no daemon, the journal holds just the live runs. */
static void check_pages(struct page expected[ROWS][PAGES])
{
    struct page found[ROWS][PAGES] = {0};

    list_for_each (struct record, run, &journal.changed, queue) {
        for (uint64_t at = 0; at < run->size; at += PAGE) {
            struct page *page = &found[run->extent][(run->address + at) / PAGE];
            assert_null(page->block);
            *page = (struct page){run->block, run->offset + at};
        }
    }
    for (size_t row = 0; row < ROWS; row++) {
        for (size_t i = 0; i < PAGES; i++) {
            assert_ptr_equal(found[row][i].block, expected[row][i].block);
            if (found[row][i].block)
                assert_int_equal(found[row][i].offset, expected[row][i].offset);
        }
    }
}

static void sparse_runs_match_a_table_of_pages(void **state)
{
    static struct device device;
    static struct page pages[ROWS][PAGES];
    struct record *blocks[BLOCKS + 1] = {0};
    unsigned seed = 1;

    journal_init();
    assert_true(journal_add_device(&device));
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = journal_new_record(&device, RECORD_MEMORY);
    struct record *buffer = journal_new_record(&device, RECORD_BUFFER);
    buffer->sparse = sparse_new();

    for (int step = 0; step < 2000; step++) {
        const uint64_t row = rand_r(&seed) % ROWS, first = rand_r(&seed) % PAGES;
        const uint64_t count = 1 + rand_r(&seed) % min_u64(PAGES - first, step % 10 ? 5 : PAGES);
        const uint64_t offset = (uint64_t)(rand_r(&seed) % 1000) * PAGE;
        struct record *block = blocks[rand_r(&seed) % (BLOCKS + 1)];

        sparse_bind(buffer, (struct sparse_range){row, first * PAGE, count * PAGE}, block, offset);
        for (uint64_t i = 0; i < count; i++)
            pages[row][first + i] = (struct page){block, offset + i * PAGE};
        check_pages(pages);
    }
    sparse_end(buffer);
    assert_true(list_is_empty(&journal.changed));
    for (size_t i = 0; i < BLOCKS; i++)
        assert_int_equal(blocks[i]->resource_count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ticker_keeps_to_the_clock),
        cmocka_unit_test(ticker_reads_the_clock_when_the_counter_jumps),
        cmocka_unit_test(sparse_runs_match_a_table_of_pages),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
