/* A watch's lazy picture of the peak, against a model that copies everything at every moment. */
#include "daemon/measure/peak.h"
#include "daemon/measure/peak_bound.h"
#include "tests/daemon/ledger/resources/rig.h"

enum {
    SEEDS = 150,
    STEPS = 150,
    PROCESSES = 3,
    MEMORY_LIMIT = 1024 * 1024,
    BLOCK_BYTES_MAX = 24,
    NAMES = 4,  /* the first is none */
    STACKS = 5, /* likewise */
};

static const char *const names[NAMES] = {"", "a", "b", "c"};

/* A block, or with `block` a resource. Each is made in one step, whose number is its index. */
struct thing {
    struct process *process;
    const struct thing *block;
    uint64_t record, offset, size;
    enum purpose purpose;
    uint32_t name, stack;
};

static struct world {
    struct process_set group;
    struct inventory inventory;
    struct sites sites;
    struct site_map map;
    struct memory_limit limit;
    uint64_t random;
    bool keeps_names; /* a report has each name as of some time while it was made */

    struct thing things[STEPS];
    bool alive[STEPS], at_peak[STEPS];
    uint64_t peak, bound_at_peak, bound_peak;
} world;

static uint32_t pick(uint64_t count)
{
    return (uint32_t)(hash_mix(1, world.random++) % count);
}

static void on_record(void *context, const struct record *record, enum record_event event,
                      uint64_t time)
{
    if (event == RECORD_ADDED)
        inventory_add(&world.inventory, record,
                      sites_find(&world.sites, &world.map, record_stack(record)), true);
    else if (event == RECORD_ENDING)
        inventory_note_ending(&world.inventory, record, true);
    else if (event == RECORD_REMOVED)
        inventory_remove(&world.inventory, record);
    inventory_mark(&world.inventory, world.group.used.value);
}

static void on_eviction(void *context, const struct eviction *eviction)
{
    inventory_evict(&world.inventory, eviction);
}

static bool spans(const struct thing *thing)
{
    return !purpose_is_of_images(thing->purpose) && thing->size == thing->block->size;
}

static bool counts(const bool *alive, size_t index)
{
    const struct thing *thing = &world.things[index];
    if (!alive[index] || !thing->block)
        return false;
    for (size_t i = 0; spans(thing) && i < STEPS; i++)
        if (alive[i] && world.things[i].block == thing->block && !spans(&world.things[i]))
            return false;
    return true;
}

/* The resource that a byte goes to, or NULL. */
static const struct thing *owner_of(const bool *alive, const struct thing *block, uint64_t byte)
{
    const struct thing *first = NULL;

    for (size_t i = 0; i < STEPS; i++) {
        const struct thing *thing = &world.things[i];
        if (thing->block != block || byte - thing->offset >= thing->size || !counts(alive, i))
            continue;
        if (!first || thing->offset < first->offset ||
            (thing->offset == first->offset && thing->size > first->size))
            first = thing;
    }
    return first;
}

/* Returns the bound bytes, and adds every byte to its stack. */
static uint64_t model_measure(const bool *alive, uint64_t by_stack[STACKS])
{
    uint64_t bound = 0;

    for (size_t i = 0; i < STEPS; i++) {
        const struct thing *block = &world.things[i];
        for (uint64_t byte = 0; alive[i] && !block->block && byte < block->size; byte++) {
            const struct thing *owner = owner_of(alive, block, byte);
            bound += owner != NULL;
            by_stack[owner ? owner->stack : block->stack]++;
        }
    }
    return bound;
}

static void model_mark(void)
{
    uint64_t by_stack[STACKS] = {0};
    const uint64_t bound = model_measure(world.alive, by_stack);
    uint64_t used = 0;

    for (size_t i = 0; i < STACKS; i++)
        used += by_stack[i];
    world.bound_peak = max_u64(world.bound_peak, bound);
    if (used > world.peak || (used == world.peak && bound > world.bound_at_peak)) {
        world.peak = used;
        world.bound_at_peak = bound;
        memcpy(world.at_peak, world.alive, sizeof(world.alive));
    }
}

static void step_make(size_t index, struct process *process, const struct thing *block)
{
    struct thing *thing = &world.things[index];
    struct change change;

    *thing = (struct thing){.process = process, .block = block, .stack = pick(STACKS)};
    if (block) {
        thing->offset = pick(3) ? pick(block->size) : 0;
        thing->size =
            block->size - thing->offset - (pick(3) ? pick(block->size - thing->offset) : 0);
        thing->purpose = pick(2) ? PURPOSE_TEXTURES : PURPOSE_GEOMETRY;
        change = change_resource(
            (struct placing){block->record, thing->offset, thing->size, thing->purpose});
    } else {
        thing->size = 1 + pick(BLOCK_BYTES_MAX);
        change = change_block((struct reference){.size = thing->size});
    }
    change.stack = thing->stack;
    thing->record = rig_apply(process, change);
    world.alive[index] = true;
}

static void step_name(struct thing *thing)
{
    struct change change = change_gone(++rig.now);

    thing->name = 1 + pick(NAMES - 1);
    change.kind = CHANGE_NAME;
    change.type = purpose_is_of_images(thing->purpose) ? TYPE_IMAGE : TYPE_BUFFER;
    change.handle = thing->record;
    change.name = strdup(names[thing->name]);
    const uint64_t record = rig_apply(thing->process, change);
    /* A name that is taken away again still counts. */
    if (pick(2))
        rig_apply(thing->process, change_gone(record));
}

static void step_end(size_t index)
{
    rig_apply(world.things[index].process, change_gone(world.things[index].record));
    world.alive[index] = false;
    for (size_t i = 0; i < STEPS; i++)
        world.alive[i] &= world.things[i].block != &world.things[index];
}

static void step(size_t index, struct process *const *processes)
{
    size_t chosen = pick(index + 1);
    while (chosen < index && !world.alive[chosen])
        chosen++;
    struct thing *thing = &world.things[chosen];

    if (chosen == index || pick(12) == 0)
        step_make(index, processes[pick(PROCESSES)], NULL);
    else if (pick(4) == 0)
        step_end(chosen);
    else if (thing->block && !world.keeps_names && pick(2))
        step_name(thing);
    else
        step_make(index, thing->process, thing->block ?: thing);
    model_mark();
}

static void assert_resources_match(const Wire__WatchReport *report, const struct world *then)
{
    struct amount expected[NAMES][PURPOSE_COUNT] = {0};
    struct amount reported[NAMES][PURPOSE_COUNT] = {0};

    for (size_t i = 0; i < STEPS; i++) {
        const struct thing *thing = &world.things[i];
        struct amount *amount = &expected[thing->name][thing->purpose];
        if (!counts(then->at_peak, i))
            continue;
        amount->count++;
        for (uint64_t byte = 0; byte < thing->block->size; byte++)
            amount->size += owner_of(then->at_peak, thing->block, byte) == thing;
    }
    for (size_t i = 0; i < report->n_at_peak; i++) {
        const Wire__ResourceSum *sum = report->at_peak[i];
        reported[*sum->name ? *sum->name - 'a' + 1 : 0][sum->kind] =
            (struct amount){sum->count, sum->size};
        assert_true(i == 0 || report->at_peak[i - 1]->size >= sum->size);
    }
    assert_memory_equal(reported, expected, sizeof(expected));
    assert_int_equal(report->bound_peak, then->bound_peak);
    assert_int_equal(report->bound_at_peak, then->bound_at_peak);
    assert_false(report->resources_incomplete);
}

static void finish_report(struct peak_sum *sum, Wire__WatchReport *report, struct arena *arena)
{
    while (!peak_sum_advance(sum, &world.inventory, arena, &(struct slice){0}))
        assert_false(arena->failed);
    peak_sum_report(sum, &world.sites, report, arena);
    peak_sum_clear(sum);
}

/* The report is of the moment when it begins, though `steps` more are taken while it is made. */
static void assert_report_matches(size_t *index, size_t steps, struct process *const *processes)
{
    static struct world then;
    Wire__WatchReport report = WIRE__WATCH_REPORT__INIT;
    struct arena arena = {0};
    struct peak_sum sum;
    uint64_t expected[STACKS] = {0};
    uint64_t reported[STACKS] = {0};

    report.peak = world.group.used.high;
    assert_int_equal(report.peak, world.peak);
    then = world;
    peak_sum_begin(&sum, &world.inventory, &report);
    world.keeps_names = true;
    for (size_t i = 0; i < steps; i++) {
        /* This slice has time for one item. */
        inventory_fill_stock(&world.inventory, sum.stock,
                             &(struct slice){.steps = SLICE_STEPS_PER_READING - 20});
        step((*index)++, processes);
    }
    world.keeps_names = false;
    finish_report(&sum, &report, &arena);
    sites_report(&world.sites, &report, &arena);
    assert_resources_match(&report, &then);

    model_measure(then.at_peak, expected);
    for (size_t i = 0; i < report.n_sites; i++)
        reported[report.sites[i]->stack ? report.sites[i]->stack->offsets[0] : 0] =
            report.sites[i]->at_peak;
    assert_memory_equal(reported, expected, sizeof(expected));
    arena_clear(&arena);
}

/* Of one frame or of many, each at an offset that is the stack's number. */
static void tell_stack(struct site_map *map, uint32_t number, size_t depth)
{
    static uint32_t modules[300];
    static uint64_t offsets[300];
    Wire__Stack stack = WIRE__STACK__INIT;
    Wire__Stacks stacks = WIRE__STACKS__INIT;

    for (size_t i = 0; i < depth; i++)
        offsets[i] = i ? UINT64_MAX : number;
    stack.modules = modules;
    stack.offsets = offsets;
    stack.n_modules = stack.n_offsets = depth;
    stacks.first_stack = number;
    stacks.n_stacks = 1;
    stacks.stacks = &(Wire__Stack *){&stack};
    sites_take(&world.sites, map, &stacks);
}

static void world_begin(struct process **processes, uint64_t seed)
{
    world = (struct world){.random = seed << 32, .limit.left = MEMORY_LIMIT};
    inventory_init(&world.inventory, &world.limit, &world.sites.unknown, 0);
    sites_init(&world.sites, &world.limit);
    for (uint32_t number = 1; number < STACKS; number++)
        tell_stack(&world.map, number, 1);
    for (size_t i = 0; i < PROCESSES; i++) {
        processes[i] = rig_start_followed(0);
        processes[i]->sets[0] = &world.group;
    }
    rig.ledger->observer.on_record = on_record;
    rig.ledger->observer.on_eviction = on_eviction;
}

static void world_end(void)
{
    assert_int_equal(rig_teardown(NULL), 0);
    assert_int_equal(world.inventory.bound, 0);
    assert_int_equal(world.inventory.blocks.count, 0);
    assert_int_equal(world.inventory.labels.table.count, 0);
    inventory_clear(&world.inventory);
    sites_clear_map(&world.sites, &world.map);
    sites_clear(&world.sites);
    assert_int_equal(world.limit.left, MEMORY_LIMIT);
}

static void the_peak_is_as_the_model_has_it(void **state)
{
    struct process *processes[PROCESSES];

    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        world_begin(processes, seed);
        for (size_t index = 0; index < STEPS;) {
            step(index++, processes);
            if (index % 50 == 0)
                assert_report_matches(&index, 0, processes);
            else if (index % 50 == 25)
                assert_report_matches(&index, 20, processes);
        }
        world_end();
    }
}

static void memory_that_many_share_is_bound_once(void **state)
{
    struct process *processes[PROCESSES];

    world_begin(processes, 0);
    const uint64_t block = add_block(processes[0], .size = 8, .id = 1);
    place(processes[0], block, 0, 6, PURPOSE_TEXTURES);
    for (size_t i = 0; i < 40; i++) {
        struct process *process = rig_start_followed(0);
        process->sets[0] = &world.group;
        place(process, add_block(process, .size = 8, .id = 1, .flags = OBJECT_IMPORTED), 0, 4,
              PURPOSE_TEXTURES);
    }
    assert_int_equal(world.inventory.bound_high, 6);
    rig_apply(processes[0], change_gone(block));
    assert_int_equal(world.inventory.bound, 4);
    assert_int_equal(world.inventory.blocks.count, 1);
    world_end();
}

static void a_peak_before_the_sweep_has_no_resource_of_the_dead(void **state)
{
    struct process *processes[PROCESSES];
    Wire__WatchReport report = WIRE__WATCH_REPORT__INIT;
    struct arena arena = {0};
    struct peak_sum sum;

    world_begin(processes, 0);
    place(processes[0], add_block(processes[0], .size = 4), 0, 4, PURPOSE_TEXTURES);
    place(processes[0], add_block(processes[0], .size = 8, .id = 1), 0, 6, PURPOSE_TEXTURES);
    add_block(processes[1], .size = 8, .id = 1, .flags = OBJECT_IMPORTED);
    const struct change disconnect = {.kind = CHANGE_DISCONNECT, .time = ++rig.now};
    while (!ledger_apply(rig.ledger, processes[0], &disconnect))
        continue;
    place(processes[1], add_block(processes[1], .size = 16), 0, 1, PURPOSE_TEXTURES);
    while (!ledger_sweep(rig.ledger, processes[0], disconnect.time))
        continue;

    report.peak = world.group.used.high;
    peak_sum_begin(&sum, &world.inventory, &report);
    finish_report(&sum, &report, &arena);
    assert_int_equal(report.peak, 24);
    assert_int_equal(report.bound_at_peak, 1);
    arena_clear(&arena);
    world_end();
}

static void stacks_that_are_malformed_or_too_many_become_unknown(void **state)
{
    struct process *processes[PROCESSES];
    const struct site *unknown = &world.sites.unknown;

    world_begin(processes, 0);
    tell_stack(&world.map, STACKS + 1, 1);
    assert_ptr_equal(sites_find(&world.sites, &world.map, STACKS + 1), unknown);
    tell_stack(&world.map, STACKS, 300);
    assert_ptr_equal(sites_find(&world.sites, &world.map, STACKS), unknown);

    for (uint32_t number = STACKS + 1; number <= 1000; number++)
        tell_stack(&world.map, number, 256);
    assert_in_range(world.limit.left, 0, 4096);
    assert_ptr_not_equal(sites_find(&world.sites, &world.map, 100), unknown);
    assert_ptr_equal(sites_find(&world.sites, &world.map, 1000), unknown);
    world_end();
}

static void past_the_limit_resources_are_incomplete_but_stacks_add_up(void **state)
{
    struct process *processes[PROCESSES];
    Wire__WatchReport report = WIRE__WATCH_REPORT__INIT;
    struct arena arena = {0};

    world_begin(processes, 0);
    for (size_t i = 0; i < 10000; i++)
        place(processes[0], add_block(processes[0], .size = 8), 0, 4, PURPOSE_TEXTURES);
    report.peak = world.group.used.high;
    struct peak_sum sum;
    peak_sum_begin(&sum, &world.inventory, &report);
    finish_report(&sum, &report, &arena);
    assert_true(report.resources_incomplete);
    assert_in_range(report.bound_peak, 1, 4 * 10000 - 1);
    assert_int_equal(world.sites.unknown.at_peak, 8 * 10000);
    arena_clear(&arena);
    world_end();
}

/* Each holds its memory for a while, but is taken to die at some earlier time. */
static void the_ceiling_is_never_below_the_true_peak(void **state)
{
    enum {
        PROCESSES = 100,
        TICKS = 400
    };

    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct {
            struct bound_process bound_process;
            uint64_t size, born, earliest, died, latest;
        } processes[PROCESSES];
        struct peak_bound peak_bound = {0};
        uint64_t used = 0;
        uint64_t seen = 0;
        uint64_t truth = 0;

        world.random = seed << 32;
        for (uint32_t i = 0; i < PROCESSES; i++) {
            processes[i].bound_process = (struct bound_process){.pid = i + 1};
            processes[i].size = 1 + pick(1000);
            processes[i].born = 1 + pick(TICKS);
            processes[i].earliest = processes[i].born + 1 + pick(5);
            processes[i].died = processes[i].earliest + pick(1 + seed % 50);
            processes[i].latest = processes[i].died + pick(1 + seed % 50);
        }
        for (uint64_t now = 1; now <= TICKS; now++) {
            uint64_t held = 0;
            for (size_t i = 0; i < PROCESSES; i++) {
                held += processes[i].born <= now && now < processes[i].died ? processes[i].size : 0;
                if (processes[i].earliest == now) {
                    peak_bound_depart(&peak_bound, &processes[i].bound_process, now,
                                      processes[i].latest);
                    used -= processes[i].size;
                }
            }
            for (size_t i = 0; i < PROCESSES; i++)
                if (processes[i].born == now)
                    peak_bound_allocate(&peak_bound, &processes[i].bound_process, processes[i].size,
                                        used += processes[i].size, now);
            seen = max_u64(seen, used);
            truth = max_u64(truth, held);
        }
        assert_true(max_u64(seen, peak_bound.high) >= truth);
        if (seed % 50 == 0)
            assert_int_equal(max_u64(seen, peak_bound.high), truth);
    }
}

static void an_allocation_that_is_heard_of_late_raises_the_bound(void **state)
{
    struct peak_bound peak_bound = {0};
    struct bound_process prompt = {.pid = 1};
    struct bound_process late = {.pid = 2};

    peak_bound_allocate(&peak_bound, &prompt, 600, 600, 10);
    peak_bound_free(&peak_bound, &prompt, 600, 30);
    peak_bound_depart(&peak_bound, &prompt, 40, 40);
    peak_bound_allocate(&peak_bound, &late, 500, 500, 20);
    assert_int_equal(peak_bound.high, 1100);
    assert_int_equal(peak_bound.doubt, WIRE__DOUBT__DOUBT_LATE);
}

static void a_folded_spike_may_have_met_the_peak_of_whoever_ran_meanwhile(void **state)
{
    struct peak_bound peak_bound = {0};
    struct bound_process processes[] = {{.pid = 1}, {.pid = 2}, {.pid = 3}, {.pid = 4}, {.pid = 5}};

    peak_bound_allocate(&peak_bound, &processes[0], 1, 1, 1);
    peak_bound_depart(&peak_bound, &processes[0], 5, 5);
    peak_bound_allocate(&peak_bound, &processes[1], 20, 20, 6);
    peak_bound_depart(&peak_bound, &processes[1], 15, 15);
    peak_bound_learn_peak(&peak_bound, &processes[2], 300, 20);
    peak_bound_fold(&peak_bound, &processes[2], 10, 30);
    peak_bound_allocate(&peak_bound, &processes[3], 4000, 4000, 25);
    peak_bound_allocate(&peak_bound, &processes[4], 50000, 54000, 35);
    assert_int_equal(peak_bound.high, 4320);
    assert_int_equal(peak_bound.doubt, WIRE__DOUBT__DOUBT_FOLDED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_peak_is_as_the_model_has_it),
        cmocka_unit_test(memory_that_many_share_is_bound_once),
        cmocka_unit_test(a_peak_before_the_sweep_has_no_resource_of_the_dead),
        cmocka_unit_test(stacks_that_are_malformed_or_too_many_become_unknown),
        cmocka_unit_test(past_the_limit_resources_are_incomplete_but_stacks_add_up),
        cmocka_unit_test(the_ceiling_is_never_below_the_true_peak),
        cmocka_unit_test(an_allocation_that_is_heard_of_late_raises_the_bound),
        cmocka_unit_test(a_folded_spike_may_have_met_the_peak_of_whoever_ran_meanwhile),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
