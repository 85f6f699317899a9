/* The hash table, while it grows and shrinks by a few buckets at a time. */
#include "common/hash.h"
#include "tests/support/harness.h"

enum {
    ITEMS = 20000,
    KEYS = ITEMS / 2,
};

static struct item {
    struct hash_node node;
    uint64_t entered; /* 0: it is not in the table */
} items[ITEMS];

/* Two items have each key. */
static uint64_t item_hash(const struct hash_node *node)
{
    return hash_mix(1, (uint64_t)(container_of(node, struct item, node) - items) % KEYS);
}

static void assert_key_is_found(const struct hash *table, size_t key)
{
    const struct item *a = &items[key], *b = &items[key + KEYS];
    uint64_t found[2] = {0};
    size_t count = 0;

    hash_for_each_match (const struct item, item, table, item_hash(&a->node), node)
        if (item == a || item == b)
            found[count++ % 2] = item->entered;
    assert_int_equal(count, (a->entered != 0) + (b->entered != 0));
    assert_int_equal(found[0], max_u64(a->entered, b->entered));
}

static void all_is_found_newest_first_at_every_size(void **state)
{
    static const size_t sizes[] = {3, 100, 0, ITEMS - 100, 40, 5000, 1000, 9000, 0};
    uint16_t random[3] = {1};
    uint64_t clock = 0;
    struct hash table;

    hash_init(&table, item_hash);
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        while (table.count != sizes[i]) {
            const size_t index = (size_t)nrand48(random) % ITEMS;
            struct item *item = &items[index];
            const size_t buckets = table.size;

            if (table.count < sizes[i] && !item->entered) {
                hash_insert(&table, &item->node, item_hash(&item->node));
                item->entered = ++clock;
            } else if (table.count > sizes[i] && item->entered) {
                hash_remove(&table, &item->node, item_hash(&item->node));
                hash_trim(&table);
                item->entered = 0;
            }
            assert_in_range(table.size + 16, buckets, buckets + 32);
            assert_key_is_found(&table, index % KEYS);
        }
        for (size_t key = 0; key < KEYS; key++)
            assert_key_is_found(&table, key);
        assert_in_range(table.size, table.count / 2, 4 * table.count + 16);
    }
    hash_clear(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(all_is_found_newest_first_at_every_size)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
