/*
 * Random lives of a few processes, told to the ledger in random orders and compared with the model.
 * VKMEM_TEST_SEED=N runs one seed.
 */
#include "daemon/intake/sequencer.h"
#include "tests/daemon/ledger/model.h"

enum {
    SEEDS = 150,
    STEPS = 200,
    STEPS_UNTOLD_MAX = 30,
    PLAYERS = 5,
    GPUS = 2,
};

/* How a driver identifies shareable memory. */
enum driver_kind {
    BY_FILE,
    BY_ID, /* the lowest free one, so that each is reused at once */
    BY_BOTH,
    KNOWN_LIAR,  /* files, and ids that are unique on one device alone */
    SECRET_LIAR, /* the same, but taken at its word */
    DRIVER_KINDS,
};

/* Changes in the order of their making. A process's own must be delivered in that order. */
struct untold {
    struct process *process;
    struct change change;
};

static struct game {
    uint64_t seed;
    uint16_t random[3];
    enum driver_kind driver;
    uint32_t users;
    struct model model;
    struct process_set group;
    struct player {
        struct process *process;
        uint64_t devices[GPUS]; /* records; device N is on GPU N */
        uint64_t peak;
    } players[PLAYERS];
    struct untold untold[4 * STEPS_UNTOLD_MAX + 3 * PLAYERS];
    size_t untold_count;
    uint64_t inodes, peak;
    size_t joins;
} game;

static uint32_t pick(size_t count)
{
    return (uint32_t)(nrand48(game.random) % count);
}

static uint64_t tell(const struct player *player, struct change change)
{
    assert_true(game.untold_count < ARRAY_SIZE(game.untold));
    game.untold[game.untold_count++] = (struct untold){player->process, change};
    return change.record;
}

static void make_device(struct player *player, uint8_t gpu)
{
    const uint64_t id_space = game.driver == KNOWN_LIAR ? LOCAL_IDS : TRUSTED_IDS;
    player->devices[gpu] = tell(player, change_device(gpu, gpu, id_space));
}

static void start(struct player *player)
{
    *player = (struct player){.process = rig_process(pick(game.users))};
    player->process->sets[0] = pick(2) ? &game.group : NULL;
    for (uint32_t gpu = 0; gpu < GPUS; gpu++)
        make_device(player, gpu);
}

/* The lowest id that no live reference has, anywhere or on the device of `new`. */
static uint64_t free_id(const struct model_reference *new, bool anywhere)
{
    for (uint64_t id = 1;; id++) {
        bool taken = false;
        for (size_t i = 0; i < game.model.reference_count; i++) {
            const struct model_reference *old = &game.model.references[i];
            taken |= old->reported.id == id &&
                     (anywhere || (old->process == new->process &&
                                   old->reported.device == new->reported.device));
        }
        if (!taken)
            return id;
    }
}

static void add_reference(const struct player *player, struct model_object *object,
                          struct reference reported, bool shareable)
{
    struct model_reference new = {player->process, object, reported};

    if (shareable && game.driver >= KNOWN_LIAR) {
        new.reported.id = free_id(&new, false);
    } else if (shareable && game.driver != BY_FILE) {
        object->id = object->id ? object->id : free_id(&new, true);
        new.reported.id = object->id;
    }
    new.reported.born = tell(player, change_reference(new.reported));
    game.model.references[game.model.reference_count++] = new;
}

static void step_allocate(struct player *player)
{
    struct model_object *object = &game.model.objects[game.model.object_count++];

    *object = (struct model_object){1 + pick(MIB), pick(GPUS), (int8_t)pick(RIG_HEAPS)};
    const struct reference reported = {object->size, object->gpu, object->heap};
    add_reference(player, object, reported, pick(4) != 0);
}

static struct model_reference *pick_reference(const struct player *player)
{
    const size_t count = game.model.reference_count;
    const size_t first = count ? pick(count) : 0;

    for (size_t i = 0; i < count; i++) {
        struct model_reference *reference = &game.model.references[(first + i) % count];
        if (!player || reference->process == player->process)
            return reference;
    }
    return NULL;
}

/* Two files of one object can be tied together only by their exporter, so only for its user. */
static void step_export(struct player *player)
{
    struct model_reference *own = pick_reference(player);
    if (!own || game.driver == BY_ID || (own->reported.flags & OBJECT_IMPORTED) ||
        (game.driver != BY_FILE && !own->reported.id))
        return;

    const size_t slot = own->reported.files[0] && game.users == 1;
    if (!own->reported.files[slot])
        own->reported.files[slot] = own->object->files[slot] = ++game.inodes;
    tell(player, change_reference(own->reported));
}

static void step_import(struct player *player)
{
    const struct model_reference *source = pick_reference(NULL);
    if (!source || !(game.driver == BY_ID ? source->object->id : source->object->files[0]))
        return;

    struct model_object *object = source->object;
    const struct reference reported = {
        .size = object->size + pick(2) * pick(4096),
        .device = pick(GPUS),
        .heap = (int8_t)pick(RIG_HEAPS),
        .flags = OBJECT_IMPORTED,
        .files = {object->files[object->files[1] ? pick(2) : 0]},
    };
    add_reference(player, object, reported, true);
    game.joins++;
}

static void drop_reference(struct model_reference *reference)
{
    *reference = game.model.references[--game.model.reference_count];
}

static void step_free(struct player *player)
{
    struct model_reference *own = pick_reference(player);
    if (own) {
        tell(player, change_gone(own->reported.born));
        drop_reference(own);
    }
}

/* With -1, of every device. */
static void drop_references(const struct player *player, int64_t device)
{
    for (size_t i = game.model.reference_count; i-- > 0;) {
        struct model_reference *reference = &game.model.references[i];
        if (reference->process == player->process &&
            (device < 0 || reference->reported.device == device))
            drop_reference(reference);
    }
}

static void step_destroy_device(struct player *player)
{
    const uint8_t gpu = pick(GPUS);

    tell(player, change_gone(player->devices[gpu]));
    drop_references(player, gpu);
    make_device(player, gpu);
}

static void step_exit(struct player *player)
{
    tell(player, change_exit());
    drop_references(player, -1);
    start(player);
}

static void step(void)
{
    static const struct {
        void (*run)(struct player *player);
        uint32_t weight;
    } steps[] = {
        {step_allocate, 15}, {step_export, 25},        {step_import, 35},
        {step_free, 21},     {step_destroy_device, 2}, {step_exit, 2},
    };
    struct player *player = &game.players[pick(PLAYERS)];
    size_t kind = 0;

    for (uint32_t lot = pick(100); lot >= steps[kind].weight; kind++)
        lot -= steps[kind].weight;
    steps[kind].run(player);
    game.peak = max_u64(game.peak, model_used(&game.model, -1, -1));
    player->peak = max_u64(player->peak, model_figures(&game.model, player->process).rss);
}

static void check(const char *figure, uint64_t got, uint64_t expected)
{
    if (got != expected)
        fail_msg("seed %" PRIu64 ": %s is %" PRIu64 ", not %" PRIu64, game.seed, figure, got,
                 expected);
}

static void check_pss_adds_up(void)
{
    uint64_t sum = 0;

    list_for_each (struct process, process, &rig.ledger->processes, link)
        sum += figures_of(process).pss;
    check("the sum of pss", sum, rig.ledger->used.value);
}

static void check_against_model(void)
{
    const struct model *model = &game.model;

    check("used", rig.ledger->used.value, model_used(model, -1, -1));
    check("a group's used", game.group.used.value, model_group_used(model, &game.group));
    for (int32_t gpu = 0; gpu < GPUS; gpu++) {
        check("a GPU's used", rig_gpu(gpu)->used.value, model_used(model, gpu, -1));
        for (int32_t heap = 0; heap < RIG_HEAPS; heap++)
            check("a heap's used", rig_gpu(gpu)->heaps[heap].value, model_used(model, gpu, heap));
    }
    list_for_each (struct process, process, &rig.ledger->processes, link) {
        const struct sums got = figures_of(process), expected = model_figures(model, process);
        check("rss", got.rss, expected.rss);
        check("pss", got.pss, expected.pss);
        check("shared", got.shared, expected.shared);
    }
}

/* The oldest untold change of a random process. */
static struct untold take_untold(void)
{
    const struct process *process = game.untold[pick(game.untold_count)].process;
    struct untold *oldest = game.untold;

    while (oldest->process != process)
        oldest++;
    const struct untold taken = *oldest;
    memmove(oldest, oldest + 1, (game.untold + --game.untold_count - oldest) * sizeof(*oldest));
    return taken;
}

static void deliver_directly(void)
{
    while (game.untold_count) {
        const struct untold next = take_untold();
        rig_apply(next.process, next.change);
        check_pss_adds_up();
    }
}

/* The sequencer never looks inside a program, so a process can stand in for one. */
static void deliver_through_sequencer(void)
{
    struct sequencer sequencer = {0};

    while (game.untold_count) {
        const struct untold next = take_untold();
        struct change_list *run = change_list_new((struct program *)next.process, 1);
        run->changes[run->count++] = next.change;
        sequencer_push(&sequencer, run);
    }
    while (sequencer_has_until(&sequencer, UINT64_MAX)) {
        struct program_change taken;
        sequencer_take(&sequencer, &taken);
        rig_apply((struct process *)taken.program, taken.change);
        check_pss_adds_up();
    }
    check("the system's peak", rig.ledger->used.high, game.peak);
    for (size_t i = 0; i < PLAYERS; i++)
        check("a process's peak", game.players[i].process->totals.peak, game.players[i].peak);
}

/* Returns the number of imports. */
static size_t play(uint64_t seed, void (*deliver)(void))
{
    game = (struct game){
        .seed = seed,
        .random = {1, seed, seed >> 16},
        .driver = seed % DRIVER_KINDS,
    };
    /* Each user is matched alone first, and with the exporter out of sight a false id would win. */
    game.users = game.driver != SECRET_LIAR && seed / DRIVER_KINDS % 2 ? RIG_USERS : 1;
    for (size_t i = 0; i < PLAYERS; i++)
        start(&game.players[i]);
    for (size_t done = 0; done < STEPS;) {
        for (uint32_t untold = 1 + pick(STEPS_UNTOLD_MAX); untold > 0; untold--, done++)
            step();
        deliver();
        check_against_model();
    }
    check("what is left at the end", rig_teardown(NULL), 0);
    return game.joins;
}

static void play_all(void (*deliver)(void))
{
    const char *only = getenv("VKMEM_TEST_SEED");
    size_t joins = 0;

    if (only) {
        play(strtoull(only, NULL, 10), deliver);
        return;
    }
    for (uint64_t seed = 0; seed < SEEDS; seed++)
        joins += play(seed, deliver);
    assert_true(joins > 20 * SEEDS);
}

static void any_order_of_delivery_ends_in_the_models_figures(void **state)
{
    play_all(deliver_directly);
}

static void order_of_reading_never_shows_as_a_peak(void **state)
{
    play_all(deliver_through_sequencer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(any_order_of_delivery_ends_in_the_models_figures),
        RIG_TEST(order_of_reading_never_shows_as_a_peak),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
