/*
 * Random programs against a model that paints every byte. Ids come from a small range, so each is
 * reused at once, for blocks and resources alike.
 */
#include "tests/daemon/ledger/resources/rig.h"

enum {
    IDS_MAX = 2500,
    BLOCK_SIZE_MAX = 4096,
    FIRST_ID = 1 << 30, /* past those that the rig gives out */
    NO_BLOCK = -1,
};

struct scenario {
    size_t seeds, steps, steps_per_check;
    uint32_t ids;
    uint32_t block_ids;  /* the first so many ids may be blocks */
    uint32_t block_size; /* at most */
    uint32_t block_life; /* one in so many tries to end a block succeeds */
};

static struct thing {
    enum {
        NOTHING,
        BLOCK,
        RESOURCE
    } is;
    int32_t block;
    uint64_t offset, size, born;
    enum purpose purpose;
} things[IDS_MAX];

static uint16_t random_state[3];

static uint32_t below(uint32_t limit)
{
    return (uint32_t)nrand48(random_state) % limit;
}

static void thing_end(struct process *process, const struct scenario *scenario, uint32_t id)
{
    rig_apply(process, change_gone(FIRST_ID + id));
    for (uint32_t i = 0; things[id].is == BLOCK && i < scenario->ids; i++)
        if (things[i].block == (int32_t)id)
            things[i].block = NO_BLOCK;
    things[id].is = NOTHING;
}

/* Mostly small, but also empty, long, past the block's end, or over all of it. */
static void resource_begin(struct process *process, const struct scenario *scenario, uint32_t id)
{
    const uint32_t memory = below(scenario->block_ids);
    const uint32_t room = things[memory].is == BLOCK ? (uint32_t)things[memory].size : 1;
    struct thing thing = {RESOURCE, NO_BLOCK, below(room + 2), below(6), 0, below(PURPOSE_COUNT)};
    const uint32_t shape = below(scenario->ids < 100 ? 6 : 400);

    if (shape == 0) {
        thing.offset = 0;
        thing.size = room + below(2);
    } else if (shape < 4) {
        thing.size = below(room);
    }
    if (things[memory].is == BLOCK && thing.offset < room)
        thing.block = (int32_t)memory;
    place(process, FIRST_ID + memory, thing.offset, thing.size, thing.purpose, 0, FIRST_ID + id);
    thing.born = rig.now;
    things[id] = thing;
}

/* The number of resources swells and ebbs, so that the trees both grow and shrink. */
static void step(struct process *process, const struct scenario *scenario, bool swelling)
{
    const uint32_t id = below(scenario->ids);
    const bool with_the_tide = below(20) != 0;

    if (things[id].is == NOTHING && id < scenario->block_ids && below(4)) {
        things[id] = (struct thing){BLOCK, NO_BLOCK, .size = 1 + below(scenario->block_size)};
        add_block(process, .size = things[id].size, .born = FIRST_ID + id);
    } else if (things[id].is == NOTHING && swelling == with_the_tide) {
        resource_begin(process, scenario, id);
    } else if (things[id].is == BLOCK ? below(scenario->block_life) == 0
                                      : id < scenario->block_ids || swelling != with_the_tide) {
        thing_end(process, scenario, id);
    }
}

static bool thing_spans(const struct thing *thing)
{
    return !purpose_is_of_images(thing->purpose) && thing->offset == 0 &&
           thing->size >= things[thing->block].size;
}

static bool thing_wins(const struct thing *thing, const struct thing *rival)
{
    if (thing->offset != rival->offset)
        return thing->offset < rival->offset;
    return thing->size != rival->size ? thing->size > rival->size : thing->born < rival->born;
}

/* Gives each byte of a block its resource. Returns whether a buffer was passed over. */
static bool block_paint(const struct scenario *scenario, int32_t block, const struct thing **owners)
{
    bool has_others = false, passed_over = false;

    for (uint32_t i = 0; i < scenario->ids; i++)
        has_others |=
            things[i].is == RESOURCE && things[i].block == block && !thing_spans(&things[i]);
    for (const struct thing *thing = things; thing < things + scenario->ids; thing++) {
        if (thing->is != RESOURCE || thing->block != block)
            continue;
        if (has_others && thing_spans(thing)) {
            passed_over = true;
            continue;
        }
        for (uint64_t at = thing->offset;
             at < thing->offset + thing->size && at < things[block].size; at++)
            if (!owners[at] || thing_wins(thing, owners[at]))
                owners[at] = thing;
    }
    return passed_over;
}

static void check_share(void *context, const struct resource *resource, uint64_t bytes)
{
    const struct thing **owners = context;
    const struct thing *thing = &things[resource->record.id - FIRST_ID];
    uint64_t painted = 0;

    for (uint64_t at = thing->offset; at < thing->offset + thing->size && at < BLOCK_SIZE_MAX; at++)
        painted += owners[at] == thing;
    assert_int_equal(bytes, painted);
}

static void check_block(const struct process *process, const struct scenario *scenario, int32_t id,
                        struct block_sums *sums)
{
    const struct thing *owners[BLOCK_SIZE_MAX] = {0};
    const struct block *block = block_of(record_find(process, FIRST_ID + id));
    const uint64_t cut = below((uint32_t)things[id].size + 1);
    struct cover after_cut = {0};
    uint64_t bound = 0;

    sums->count++;
    sums->size += things[id].size;
    const bool has_pool = block_paint(scenario, id, owners);
    for (uint64_t at = 0; at < things[id].size; at++) {
        if (!owners[at])
            continue;
        bound++;
        sums->bound.bytes[owners[at]->purpose]++;
        after_cut.bytes[owners[at]->purpose] += at >= cut;
    }
    sums->pooled += has_pool ? things[id].size - bound : 0;
    assert_int_equal(block ? block->bound : 0, bound);
    if (block) {
        const struct cover cover = block_cover(block, cut);
        assert_memory_equal(&cover, &after_cut, sizeof(cover));
        block_walk(block, check_share, owners);
    }
}

static void check(const struct process *process, const struct scenario *scenario)
{
    struct block_sums sums = {0};

    for (int32_t id = 0; id < (int32_t)scenario->block_ids; id++)
        if (things[id].is == BLOCK)
            check_block(process, scenario, id, &sums);
    assert_memory_equal(&process->gpus->blocks, &sums, sizeof(sums));
    assert_int_equal(unused_of(process) + cover_total(&sums.bound), process->rss.value);
    assert_int_equal(process_unused(process, NULL).upper_bound, sums.pooled > 0);
}

static void play(const struct scenario *scenario)
{
    for (uint16_t seed = 0; seed < scenario->seeds; seed++) {
        struct process *process = rig_start_followed(0);

        memset(things, 0, sizeof(things));
        memcpy(random_state, (uint16_t[]){seed, 1, 2}, sizeof(random_state));
        for (size_t i = 0; i < scenario->steps; i++) {
            step(process, scenario, i / (5 * scenario->ids) % 2 == 0);
            if (i % scenario->steps_per_check == 0)
                check(process, scenario);
        }
        rig_apply(process, change_exit());
        assert_memory_equal(&process->gpus->blocks, &(struct block_sums){0},
                            sizeof(struct block_sums));
    }
}

static void a_few_resources_in_short_lived_blocks_match_the_model(void **state)
{
    play(&(struct scenario){60, 500, 1, .ids = 12, .block_ids = 4, .block_size = 24,
                            .block_life = 6});
}

static void thousands_in_one_block_match_the_model(void **state)
{
    play(&(struct scenario){4, 50000, 97, .ids = IDS_MAX, .block_ids = 2,
                            .block_size = BLOCK_SIZE_MAX, .block_life = 15});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_few_resources_in_short_lived_blocks_match_the_model),
        RIG_TEST(thousands_in_one_block_match_the_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
