/*
 * Random lives of processes that use Vulkan and other interfaces at once, with a kernel that moves
 * their memory out of VRAM and back, and is sampled early, late and in the middle of their
 * allocations. VKMEM_TEST_SEED=N runs one seed.
 */
#include "tests/daemon/ledger/model.h"

enum {
    SEEDS = 300,
    ROUNDS = 8,
    PLAYERS = 4,
    WITHOUT_LAYER = PLAYERS - 1, /* that player uses no Vulkan */
    GPUS = 2,
    TELLS_SPILLS = 0, /* that GPU's driver does; the other's tells only where memory lies */
    STEPS_MAX = 6,
    STEP_MS_MAX = 200,
};

/* When a sample is applied, against the layers' changes of the same time. */
enum arrival {
    IN_TURN,
    LATE,
    EARLY,
    SLOW_SOURCE, /* in turn, but with private figures that were read for an earlier sample */
    ARRIVALS,
};

static struct game {
    uint64_t seed;
    uint16_t random[3];
    struct model model;
    struct process_set group;
    struct process *processes[PLAYERS];
    uint64_t inodes;
    uint64_t peak, group_peak, peaks[PLAYERS];
    bool holding; /* the layers' changes are held back */
    struct held {
        struct process *process;
        struct change change;
    } held[PLAYERS * STEPS_MAX];
    size_t held_count;
    uint64_t unheard[PLAYERS]; /* bytes whose free was held back */
    size_t meetings;
    size_t proven_spills;
} game;

static uint32_t pick(size_t count)
{
    return (uint32_t)(nrand48(game.random) % count);
}

static void check(const char *figure, uint64_t got, uint64_t least, uint64_t most)
{
    if (got < least || got > most)
        fail_msg("seed %" PRIu64 ": %s is %" PRIu64 ", not from %" PRIu64 " to %" PRIu64, game.seed,
                 figure, got, least, most);
}

static void check_equal(const char *figure, uint64_t got, uint64_t expected)
{
    check(figure, got, expected, expected);
}

static void apply(struct process *process, struct change change)
{
    uint64_t sum = 0;

    rig_apply(process, change);
    for (size_t i = 0; i < PLAYERS; i++) {
        const struct sums figures = figures_of(game.processes[i]);
        check("a process's pss", figures.pss, 0, figures.rss);
        check("a process's other", figures.other, 0, figures.rss);
        sum += figures.pss;

        const struct meter *placed = game.processes[i]->placed;
        check("a process's device_local", placed[PLACE_DEVICE].value, 0, figures.rss);
        check("its host", placed[PLACE_HOST].value, 0, figures.rss - placed[PLACE_DEVICE].value);
        check("its spilled", placed[PLACE_SPILLED].value, 0, placed[PLACE_HOST].value);
    }
    check_equal("the sum of pss", sum, rig.ledger->used.value);
}

static uint64_t tell(struct process *process, struct change change)
{
    if (game.holding)
        game.held[game.held_count++] = (struct held){process, change};
    else
        apply(process, change);
    return change.record;
}

static struct model_reference *pick_reference(const struct process *process, bool hidden)
{
    const size_t count = game.model.reference_count;
    const size_t first = count ? pick(count) : 0;

    for (size_t i = 0; i < count; i++) {
        struct model_reference *reference = &game.model.references[(first + i) % count];
        if (process ? reference->process == process && reference->hidden == hidden
                    : reference->object->files[0] != 0)
            return reference;
    }
    return NULL;
}

static void add_reference(struct process *process, struct model_object *object, bool hidden,
                          bool imported)
{
    struct model_reference new = {
        process, object, {object->size, object->gpu, object->heap}, hidden};

    new.reported.flags = imported ? OBJECT_IMPORTED : 0;
    new.reported.files[0] = object->files[0];
    if (!hidden)
        new.reported.born = tell(process, change_reference(new.reported));
    game.model.references[game.model.reference_count++] = new;
}

static void step(bool hidden)
{
    struct process *process = game.processes[pick(hidden ? PLAYERS : WITHOUT_LAYER)];
    const uint32_t kind = pick(10);
    struct model_reference *reference = pick_reference(kind < 7 ? process : NULL, hidden);

    rig.now += pick(STEP_MS_MAX) * NS_PER_MS;
    if (kind < 3) {
        struct model_object *object = &game.model.objects[game.model.object_count++];
        *object = (struct model_object){1 + pick(MIB), pick(GPUS), (int8_t)pick(RIG_HEAPS)};
        add_reference(process, object, hidden, false);
    } else if (reference && kind < 5 && !reference->object->files[0]) {
        reference->reported.files[0] = reference->object->files[0] = ++game.inodes;
        if (!hidden)
            tell(process, change_reference(reference->reported));
    } else if (reference && kind >= 5 && kind < 7) {
        if (!hidden)
            tell(process, change_gone(reference->reported.born));
        if (game.holding)
            game.unheard[process->pid - 1] += reference->object->size;
        *reference = game.model.references[--game.model.reference_count];
    } else if (reference && kind >= 7) {
        game.meetings += hidden != reference->hidden;
        add_reference(process, reference->object, hidden, true);
    }

    game.peak = max_u64(game.peak, model_used(&game.model, -1, -1));
    game.group_peak = max_u64(game.group_peak, model_group_used(&game.model, &game.group));
    for (size_t i = 0; i < PLAYERS; i++)
        game.peaks[i] = max_u64(game.peaks[i], model_figures(&game.model, game.processes[i]).rss);
}

static void steps(bool hidden)
{
    for (uint32_t count = pick(STEPS_MAX); count > 0; count--)
        step(hidden);
}

static void move_memory(void)
{
    for (size_t i = 0; i < game.model.object_count; i++)
        if (game.model.objects[i].heap == 0 && pick(4) == 0)
            game.model.objects[i].spilled ^= true;
}

static enum place kernels_place(const struct model_object *object)
{
    return object->spilled && object->gpu != TELLS_SPILLS ? PLACE_HOST : model_place(object);
}

/* What the kernel holds for a process at this instant. */
static struct change read_kernel(const struct process *process, uint64_t began)
{
    struct change change = change_sample(began);
    struct sample_usage *usages[GPUS];

    for (uint32_t gpu = 0; gpu < GPUS; gpu++)
        usages[gpu] = sample_add_usage(&change, gpu);
    usages[TELLS_SPILLS]->tells_spilled = true;
    for (uint64_t inode = 0; inode <= game.inodes; inode++) {
        for (size_t i = 0; i < game.model.reference_count; i++) {
            const struct model_object *object = game.model.references[i].object;
            if (game.model.references[i].process != process || object->files[0] != inode)
                continue;
            if (inode) {
                sample_add_buffer(&change, object->gpu, inode, object->size)->place =
                    kernels_place(object);
                break;
            }
            usages[object->gpu]->private_bytes[kernels_place(object)] += object->size;
        }
    }
    return change;
}

/* The newer sample, with the usages of the older one, which is freed. */
static struct change with_old_usages(struct change newer, struct change older)
{
    const struct sample *from = older.detail;
    struct sample *to = newer.detail;

    for (uint32_t gpu = 0; gpu < GPUS; gpu++) {
        to->usages[gpu] = from->usages[gpu];
        to->usages[gpu].began = from->began;
    }
    free(older.detail);
    return newer;
}

/* Each process is read at another instant, while with `busy` the layers' programs carry on. */
static void scan(bool busy, enum arrival arrival)
{
    const uint64_t began = ++rig.now;
    struct change samples[PLAYERS];

    game.holding = arrival == EARLY;
    for (size_t i = 0; i < PLAYERS; i++) {
        if (busy)
            steps(false);
        samples[i] = read_kernel(game.processes[i], began);
    }
    if (arrival == SLOW_SOURCE) {
        steps(false);
        for (size_t i = 0; i < PLAYERS; i++)
            samples[i] = with_old_usages(read_kernel(game.processes[i], rig.now), samples[i]);
    }
    const uint64_t ended = ++rig.now;
    if (arrival == LATE)
        steps(false);
    for (size_t i = 0; i < PLAYERS; i++) {
        samples[i].time = ended;
        apply(game.processes[i], samples[i]);
    }
    apply(NULL, change_scan_end());

    for (size_t i = 0; i < game.held_count; i++)
        apply(game.held[i].process, game.held[i].change);
    game.held_count = 0;
    game.holding = false;
}

static void check_against_model(void)
{
    const struct model *model = &game.model;

    check_equal("used", rig.ledger->used.value, model_used(model, -1, -1));
    for (int32_t gpu = 0; gpu < GPUS; gpu++)
        check_equal("a GPU's used", rig_gpu(gpu)->used.value, model_used(model, gpu, -1));
    for (size_t i = 0; i < PLAYERS; i++) {
        const struct sums got = figures_of(game.processes[i]),
                          expected = model_figures(model, game.processes[i]);
        check_equal("rss", got.rss, expected.rss);
        check_equal("pss", got.pss, expected.pss);
        check_equal("shared", got.shared, expected.shared);
        check_equal("other", got.other, expected.other);
    }
}

static void check_places(const struct process *process)
{
    process_for_each_gpu (process_gpu, process) {
        const uint32_t gpu = process_gpu->gpu == rig_gpu(0) ? 0 : 1;
        const uint64_t *got = process_gpu->placed;
        const uint64_t spilled = model_placed(&game.model, process, gpu, PLACE_SPILLED);

        check_equal("device_local", got[PLACE_DEVICE],
                    model_placed(&game.model, process, gpu, PLACE_DEVICE));
        check_equal("host", got[PLACE_HOST],
                    model_placed(&game.model, process, gpu, PLACE_HOST) + spilled);
        check("spilled", got[PLACE_SPILLED], gpu == TELLS_SPILLS ? spilled : 0, spilled);
        game.proven_spills += gpu != TELLS_SPILLS && got[PLACE_SPILLED];
    }
}

static uint64_t all_spilled(void)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < game.model.object_count; i++)
        if (game.model.objects[i].spilled && model_is_alive(&game.model, &game.model.objects[i]))
            sum += game.model.objects[i].size;
    return sum;
}

static void settle_and_check(void)
{
    rig.now += NS_PER_S;
    scan(false, IN_TURN);
    check_against_model();
    for (size_t i = 0; i < PLAYERS; i++)
        check_places(game.processes[i]);
}

static void play_round(void)
{
    const enum arrival arrival = pick(ARRIVALS);

    steps(true);
    steps(true);
    if (game.seed % 3)
        move_memory();
    settle_and_check();

    /* From here on only Vulkan's memory changes, so the model knows every peak. */
    struct peak_reader reader;
    peak_reader_open(&reader, rig.ledger);
    peak_reader_read(&reader, &rig.ledger->used);
    game.peak = rig.ledger->used.value;
    const uint64_t spilled = all_spilled();
    for (size_t i = 0; i < PLAYERS; i++) {
        peak_reader_read(&reader, &game.processes[i]->rss);
        peak_reader_read(&reader, &game.processes[i]->placed[PLACE_SPILLED]);
        game.peaks[i] = game.processes[i]->rss.value;
        game.unheard[i] = 0;
    }
    peak_reader_close(&reader);
    steps(false);
    scan(true, arrival);
    steps(false);
    settle_and_check();

    /* A sample that overtakes the layers may see changes that the ledger has yet to hear of. */
    if (arrival != EARLY)
        check("the system's peak", rig.ledger->used.high, 0, game.peak);
    for (size_t i = 0; i < PLAYERS; i++) {
        check("a process's peak", game.processes[i]->rss.high, 0, game.peaks[i] + game.unheard[i]);
        if (arrival != EARLY)
            check("its largest spill", game.processes[i]->placed[PLACE_SPILLED].high, 0, spilled);
    }
    check_equal("a gate's figure", game.group.used.value,
                model_group_used(&game.model, &game.group));
    check_equal("a gate's peak", game.group.used.high, game.group_peak);
}

static void play(uint64_t seed)
{
    game = (struct game){.seed = seed, .random = {2, seed, seed >> 16}};
    for (size_t i = 0; i < PLAYERS; i++) {
        game.processes[i] = rig_process(seed % 2 ? pick(RIG_USERS) : 0);
        game.processes[i]->sets[0] = pick(2) ? &game.group : NULL;
        for (uint32_t gpu = 0; i != WITHOUT_LAYER && gpu < GPUS; gpu++)
            rig_apply(game.processes[i], change_device(gpu, gpu, LOCAL_IDS));
    }
    for (uint32_t round = 0; round < ROUNDS; round++)
        play_round();

    apply(NULL, (struct change){.kind = CHANGE_SCANNER_GONE, .time = ++rig.now});
    for (size_t i = game.model.reference_count; i-- > 0;)
        if (game.model.references[i].hidden)
            game.model.references[i] = game.model.references[--game.model.reference_count];
    check_against_model();
    check_equal("what is left at the end", rig_teardown(NULL), 0);
}

static void both_sources_end_in_the_models_figures_with_no_false_peak(void **state)
{
    const char *only = getenv("VKMEM_TEST_SEED");
    size_t meetings = 0, proven_spills = 0;

    if (only) {
        play(strtoull(only, NULL, 10));
        return;
    }
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        play(seed);
        meetings += game.meetings;
        proven_spills += game.proven_spills;
    }
    assert_true(proven_spills > SEEDS);
    assert_true(meetings > 5 * SEEDS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(both_sources_end_in_the_models_figures_with_no_false_peak),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
