/* No way of ending takes anything from a gate: random programs, against a naive model. */
#include "common/hash.h"
#include "tests/client/ctl/commands/run/run.h"

enum {
    SEEDS = 24,
    PROGRAMS_MAX = 3,
    STEPS = 30,
    BUFFER_SIZE = 256,
    BURST_MAX = 700,
};

enum daemon_mood {
    IDLE,
    BUSY,
    STOPPED,
    MOODS,
};

static const char *const endings[] = {
    "",
    "vanish",
    "'vanish quick'",
    "'vanish killed'",
    "'exec true'",
    "close vanish",
    "'close for-good' vanish",
};

struct model {
    uint64_t random;
    uint64_t peak, bound_peak;
    const char *script; /* for sh, with the actor as $0 */
};

static uint64_t pick(struct model *model, uint64_t count)
{
    return hash_mix(1, model->random++) % count;
}

/* It ends with a new peak of each kind half of the time: the last changes are the likeliest lost.
 */
static void model_add_program(struct model *model, const char *ending)
{
    uint64_t sizes[STEPS] = {0}, bound[STEPS] = {0};
    const bool ends_high = pick(model, 2);
    const char *words = "device";

    for (size_t step = 0; step < STEPS; step++) {
        const size_t other = pick(model, STEPS);
        const bool is_last = ends_high && step == STEPS - 1;
        if (pick(model, 15) == 0)
            words = harness_format("%s close", words);
        if (sizes[other] && !is_last) {
            words = harness_format("%s 'free b%zu' 'free m%zu'", words, other, other);
            sizes[other] = bound[other] = 0;
            continue;
        }

        const uint64_t count =
            is_last ? 3 * BURST_MAX : 1 + pick(model, pick(model, 4) ? 5 : BURST_MAX);
        sizes[step] = (is_last ? 64 << 20 : 1 << 20) + 4096 * pick(model, 1000);
        bound[step] = count * BUFFER_SIZE;
        words = harness_format("%s 'allocate m%zu %" PRIu64
                               "' 'buffer b%zu %d m%zu 0 count=%" PRIu64 "'",
                               words, step, sizes[step], step, BUFFER_SIZE, step, count);

        uint64_t used = 0, covered = 0;
        for (size_t i = 0; i < STEPS; i++) {
            used += sizes[i];
            covered += bound[i];
        }
        model->peak = max_u64(model->peak, used);
        model->bound_peak = max_u64(model->bound_peak, covered);
    }
    model->script = harness_format("%s\"$0\" %s %s >/dev/null; ", model->script, words, ending);
}

static int gate(const struct model *model, enum daemon_mood mood, uint64_t peak,
                uint64_t bound_peak)
{
    const char *baseline = harness_path("baseline.json");

    harness_write(baseline, harness_format("{\"peak\": %" PRIu64 ", \"bound_peak\": %" PRIu64 "}",
                                           peak, bound_peak));
    struct process *command =
        run_start("--baseline", baseline, "--tolerance=0", "sh", "-c",
                  harness_format("echo ready; read -r _; %s true", model->script), ACTOR);
    process_await(command, "ready");
    if (mood == STOPPED)
        daemon_freeze();
    process_close_input(command);
    if (mood == STOPPED) {
        nanosleep(&(struct timespec){.tv_nsec = 300 * NS_PER_MS}, NULL);
        daemon_thaw();
    }
    return process_wait(command);
}

static void model_check(uint64_t seed)
{
    struct model model = {.random = seed << 32, .script = ""};
    const enum daemon_mood mood = seed % MOODS;

    model_add_program(&model, endings[seed % ARRAY_SIZE(endings)]);
    for (uint64_t more = pick(&model, PROGRAMS_MAX); more > 0; more--)
        model_add_program(&model, endings[pick(&model, ARRAY_SIZE(endings))]);
    struct process *rival =
        mood == BUSY ? process_start(VKMEMCTL, "run", ACTOR, "storm 1G 4K") : NULL;

    const int below = seed % 2 ? gate(&model, mood, model.peak - 1, model.bound_peak)
                               : gate(&model, mood, model.peak, model.bound_peak - 1);
    const int above = gate(&model, mood, model.peak, model.bound_peak);
    /* A layer that finds its connection gone, and can make no other, is a blind spot. */
    const bool may_be_blind = mood == STOPPED || strstr(model.script, "for-good");
    if (below != 124 || (above != 0 && !(may_be_blind && above == 125)))
        harness_fail("seed %" PRIu64 " exits %d below and %d above:\n%s", seed, below, above,
                     harness_read(report_path()));
    assert_report(".peak == %" PRIu64 " and .bound_peak == %" PRIu64, model.peak, model.bound_peak);
    if (rival)
        process_kill(rival, SIGTERM);
}

static void a_gate_fails_just_below_the_true_figure_and_passes_at_it(void **state)
{
    const uint64_t seeds = strtoull(getenv("VKMEM_TEST_SEEDS") ?: "0", NULL, 10) ?: SEEDS;

    daemon_start();
    for (uint64_t seed = 0; seed < seeds; seed++)
        model_check(seed);
}

static void what_follows_closed_descriptors_counts_or_decides_nothing(void **state)
{
    assert_status(run("--max=1M", ACTOR, "device", "close", "allocate a 64M", "vanish"), 124);
    for (const char *const *end = ARGV("vanish", "exec true"); *end; end++) {
        /* The program that follows needs a descriptor for its libraries, and may fail. */
        const char *script = "\"$0\" device 'close for-good' 'allocate a 64M' \"$1\"; true";
        assert_undecided(run("--max=1M", "sh", "-c", script, ACTOR, *end), "could not send all");
    }
    assert_status(
        run("--max=64M", ACTOR, "device", "close for-good", "allocate a 64M", "close", "free a"),
        0);
    assert_report(".peak == 64 * MiB");
}

static void a_new_connection_is_no_end_of_a_program(void **state)
{
    assert_status(run("--no-leaks", ACTOR, "allocate m 8M", "buffer b 1M m 0", "sleep 20", "close",
                      "allocate n 1M"),
                  0);
    assert_report(".held_at_exit == 0 and .undestroyed == [] and (.largest | length) == 2");
}

static void a_short_program_that_cannot_reach_the_daemon_is_never_missed(void **state)
{
    const char *nowhere = harness_format("VKMEM_SOCKET=%s", harness_path("nowhere"));

    assert_undecided(run("--max=1M", "env", nowhere, ACTOR, "allocate a 2M", "vanish"),
                     "never reached the daemon");
}

static void a_large_device_may_be_destroyed_on_a_busy_machine(void **state)
{
    const char *buffers =
        harness_format("buffer b 256 m 0 count=%d named", SANITIZED ? 30000 : 300000);

    driver_use("lavapipe");
    harness_write(harness_path("baseline"), "{\"peak\": 1e9, \"bound_peak\": 1e9}");
    for (int i = 0; i < 4; i++)
        process_start("sh", "-c", "while :; do :; done");
    struct process *command =
        run_start("--baseline", harness_path("baseline"), "env", "ASAN_OPTIONS=detect_leaks=0",
                  ACTOR, "allocate m 80M", buffers, "destroy");
    wait_within(4 * HARNESS_PATIENCE_MS, process_has_ended(command));
    assert_status(command, 0);
    assert_report(".undestroyed[0].count * 256 == .bound_peak");
}

/* The sender's thread is the first to miss its descriptor, so the frees find no connection. */
static void what_is_freed_between_two_connections_is_no_loss(void **state)
{
    harness_write(harness_path("baseline"), "{\"peak\": 1e9, \"bound_peak\": 1e9}");
    for (int i = 0; i < 5; i++) {
        assert_status(run("--baseline", harness_path("baseline"), ACTOR, "allocate m 8M",
                          "buffer b 1M m 0", "close", "sleep 20", "free b", "free m"),
                      0);
        assert_report(".bound_peak == MiB and .resources_incomplete == false");
        assert_report("[.steps[].size] == [8 * MiB]");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(a_gate_fails_just_below_the_true_figure_and_passes_at_it),
        RUN_TEST(what_follows_closed_descriptors_counts_or_decides_nothing),
        RUN_TEST(a_new_connection_is_no_end_of_a_program),
        RUN_TEST(a_short_program_that_cannot_reach_the_daemon_is_never_missed),
        RUN_TEST(a_large_device_may_be_destroyed_on_a_busy_machine),
        RUN_TEST(what_is_freed_between_two_connections_is_no_loss),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
