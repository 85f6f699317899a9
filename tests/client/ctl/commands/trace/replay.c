/* Where the stored samples fall in a trace. */
#include "client/ctl/commands/trace/replay.h"
#include "tests/client/ctl/commands/trace/decoded.h"

#define MIB (UINT64_C(1) << 20)
#define SAMPLE(second, used_mib, peak_mib)                                                         \
    &(Wire__Sample)                                                                                \
    {                                                                                              \
        .time = (second)*NS_PER_S, .used = (used_mib)*MIB, .peak = (peak_mib)*MIB                  \
    }
#define RUN(title, from_ms, to_ms)                                                                 \
    &(Wire__Run)                                                                                   \
    {                                                                                              \
        .pid = 42, .uid = 1000, .name = (title), .source = "api", .started = (from_ms)*NS_PER_MS,  \
        .ended = (to_ms)*NS_PER_MS                                                                 \
    }
#define ADD(replay, on_gpu, of_run, ...)                                                           \
    do {                                                                                           \
        Wire__Sample *samples[] = {__VA_ARGS__};                                                   \
        replay_add(replay, &(Wire__Series){.gpu = (on_gpu),                                        \
                                           .run = (of_run),                                        \
                                           .n_samples = ARRAY_SIZE(samples),                       \
                                           .samples = samples});                                   \
    } while (0)

static struct replay begin(void)
{
    const struct replay replay = {.out = fopen(harness_path("trace"), "w"),
                                  .period = {1, 100 * NS_PER_S}};
    perfetto_begin(replay.out, replay.period.until);
    return replay;
}

static const char *finish(struct replay *replay)
{
    replay_finish(replay);
    fclose(replay->out);
    return decoded_trace_read(harness_path("trace"));
}

static void assert_track(const char *trace, int gpu, int pid, const char *points)
{
    assert_string_equal(
        json_query(trace, TRACE_FUNCTIONS "track(%d; %d) | map([.time, .size / MiB])", gpu, pid),
        points);
}

static void a_spike_comes_before_the_value_that_it_settles_at(void **state)
{
    struct replay replay = begin();
    ADD(&replay, 1, NULL, SAMPLE(10, 2, 2), SAMPLE(11, 2, 9), SAMPLE(12, 2, 2));
    assert_track(finish(&replay), 1, 0, "[[10,2],[11,9],[11.5,2],[100,2]]");
}

static void a_short_run_is_as_wide_as_it_lived(void **state)
{
    struct replay replay = begin();
    ADD(&replay, 0, RUN("quick", 10700, 10720), SAMPLE(10, 0, 5));
    const char *trace = finish(&replay);
    assert_track(trace, 0, 42, "[[10.7,5],[10.72,0]]");
    assert_json(trace, ".processes == [{time: 10.7, pid: 42, uid: 1000, name: \"quick\"}]");
}

static void a_series_goes_on_across_pages(void **state)
{
    struct replay replay = begin();
    ADD(&replay, 0, RUN("worker", 10000, 30250), SAMPLE(10, 3, 3));
    ADD(&replay, 0, RUN("worker", 10000, 30250), SAMPLE(20, 4, 4), SAMPLE(30, 0, 4));
    const char *trace = finish(&replay);
    assert_track(trace, 0, 42, "[[10,3],[20,4],[30.25,0]]");
    assert_json(trace, ".processes | length == 1");
}

static void runs_with_one_pid_in_one_second_do_not_mix(void **state)
{
    struct replay replay = begin();
    ADD(&replay, 0, RUN("game", 10300, 0), SAMPLE(10, 7, 7));
    ADD(&replay, 0, RUN("wrapper", 10100, 10200), SAMPLE(10, 1, 1), SAMPLE(11, 0, 0));
    const char *trace = finish(&replay);
    assert_track(trace, 0, 42, "[[10.1,1],[10.2,0],[10.3,7],[100,7]]");
    assert_json(trace, "[.processes[].name] == [\"wrapper\", \"game\"]");
}

/* Perfetto cuts a command line of one word at its first space, and takes the rest for arguments. */
static void a_name_with_a_space_is_not_a_lone_word(void **state)
{
    struct replay replay = begin();
    ADD(&replay, 0, RUN("Harbour Lights", 10000, 0), SAMPLE(10, 1, 1));
    assert_json(finish(&replay),
                "[.processes[] | [.name, .argument]] == [[\"Harbour Lights\", \"\"]]");
}

static void a_sampled_process_says_so(void **state)
{
    struct replay replay = begin();
    Wire__Run *run = RUN("weston", 10000, 0);
    run->source = "kernel";
    ADD(&replay, 0, run, SAMPLE(10, 1, 1));
    assert_json(finish(&replay),
                "[.processes[] | [.name, .argument]] == [[\"weston\", \"(sampled)\"]]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_spike_comes_before_the_value_that_it_settles_at),
        HARNESS_TEST(a_short_run_is_as_wide_as_it_lived),
        HARNESS_TEST(a_series_goes_on_across_pages),
        HARNESS_TEST(runs_with_one_pid_in_one_second_do_not_mix),
        HARNESS_TEST(a_name_with_a_space_is_not_a_lone_word),
        HARNESS_TEST(a_sampled_process_says_so),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
