/* Whatever a user does, it costs the daemon a bounded amount, and the others nothing. */
#include "client/lib/query.h"
#include "proto/frame.h"
#include "tests/support/fake_layer.h"
#include "tests/support/stranger.h"

#include <sys/resource.h>
#include <unistd.h>

enum {
    SOCKETS_MAX = 1100
};

static struct fake_layer fake_layer;
static int sockets[SOCKETS_MAX];
static size_t socket_count;

/* Connects the fake layer anew, and keeps the connection until the teardown. */
static void connect_as(uid_t uid)
{
    if (geteuid() != 0)
        harness_unavailable("root, to act as other users");
    assert_true(socket_count < SOCKETS_MAX);
    assert_int_equal(fake_layer_connect_as(&fake_layer, uid), 0);
    sockets[socket_count++] = fake_layer.fd;
}

static void close_sockets(void)
{
    while (socket_count)
        close(sockets[--socket_count]);
}

static int teardown(void **state)
{
    close_sockets();
    return harness_teardown(state);
}

static struct process *start_daemon_with_descriptors(unsigned count)
{
    struct process *daemon =
        process_start("prlimit", harness_format("--nofile=%u", count), VKMEMD, "--db", ":memory:");
    process_await(daemon, "listening");
    return daemon;
}

static void one_user_may_have_a_thousand_programs_and_a_million_objects(void **state)
{
    daemon_start();
    for (size_t program = 0; program < 1000; program++) {
        connect_as(STRANGER_UID);
        fake_layer_greet(&fake_layer, "one of many");
        for (size_t object = 0; object < 1000; object++)
            fake_layer_allocate(&fake_layer, 2);
        fake_layer_flush(&fake_layer);
    }
    expect("top", ".used == 2000000 and (.processes | length) == 1000 and (.incomplete | not)");
}

static void user_past_the_limit_on_connections_is_refused_and_marked_alone(void **state)
{
    struct process *daemon = start_daemon_with_descriptors(200);

    driver_use("test");
    for (size_t i = 0; i < 300; i++) {
        connect_as(STRANGER_UID);
        fake_layer_greet(&fake_layer, "crowd");
    }
    struct process *bystander = actor_start();
    actor_do(bystander, "allocate a 1M");
    process_await(daemon, "past the limit on connections");

    /* The mark lasts a while after each refusal. A layer keeps trying, and so does this. */
    const char *ctl = stranger_vkmemctl(), *top;
    wait_until((assert_contains(process_errors(process_run(AS_STRANGER, ctl, "top")),
                                "too many connections"),
                top = expect("top", ".used == MiB"), *json_query(top, ".incomplete") == 't'));
    assert_json(top, "all(.processes[]; .incomplete == (.uid != 0)) and process(%d).rss == MiB",
                bystander->pid);
}

static uint64_t cpu_ns(pid_t pid)
{
    clockid_t clock;
    assert_int_equal(clock_getcpuclockid(pid, &clock), 0);
    return clock_ns(clock);
}

static void running_out_of_descriptors_does_not_make_it_spin(void **state)
{
    struct process *daemon = start_daemon_with_descriptors(100);

    for (uid_t i = 0; i < 120; i++)
        connect_as(STRANGER_UID + i);
    process_await(daemon, "cannot accept connections");

    /* It logs each try, and would use up the log's 30 lines at once if it did not pause. */
    const uint64_t cpu = cpu_ns(daemon->pid), began = clock_ns(CLOCK_MONOTONIC);
    const size_t logged = strlen(process_errors(daemon));
    wait_until(strlen(process_errors(daemon)) > logged + 200);
    assert_true(cpu_ns(daemon->pid) - cpu < (clock_ns(CLOCK_MONOTONIC) - began) / 4);

    close_sockets();
    expect("top", ".used == 0");
}

static void assert_grew_less_than(struct process *daemon, uint64_t before_kib, uint64_t mib)
{
    if (!SANITIZED)
        assert_in_range(process_status_field(daemon, "VmHWM"), 0, before_kib + mib * 1024);
}

static void half_frames_cost_no_more_than_their_size(void **state)
{
    static uint8_t frame[FRAME_MESSAGE_MAX] = {0x00, 0x80};
    struct process *daemon = daemon_start();
    const uint64_t before = process_status_field(daemon, "VmRSS");

    for (size_t i = 0; i < 512; i++) {
        connect_as(STRANGER_UID);
        fake_layer_write(&fake_layer, frame, sizeof(frame));
    }
    expect("top", ".used == 0");
    assert_grew_less_than(daemon, before, 16 + 4);
}

static void count_lost(const Wire__Event *event, void *lost)
{
    *(uint64_t *)lost += event->kind == WIRE__EVENT_KIND__EVENT_KIND_LOST ? event->count : 0;
}

static void subscriber_that_does_not_read_is_told_what_it_lost(void **state)
{
    struct process *daemon = daemon_start();
    struct connection *subscriber = connection_new(NULL);
    const uint64_t before = process_status_field(daemon, "VmRSS");
    uint64_t lost = 0;

    connection_set_event_handler(subscriber, count_lost, &lost);
    assert_int_equal(query_subscribe(subscriber, 0, false), 0);
    connect_as(0);
    fake_layer_greet(&fake_layer, "busy");
    for (size_t i = 0; i < 500000; i++)
        fake_layer_free(&fake_layer, fake_layer_allocate(&fake_layer, 1)->record);
    fake_layer_allocate(&fake_layer, 7);
    fake_layer_flush(&fake_layer);
    expect("top", ".used == 7");
    assert_grew_less_than(daemon, before, 24);

    wait_until((fake_layer_allocate(&fake_layer, 1), fake_layer_flush(&fake_layer),
                connection_request(subscriber, &(Wire__Request)WIRE__REQUEST__INIT, NULL), lost));
    assert_in_range(lost, 900000, 2100000);
    connection_free(subscriber);
}

static void client_that_asks_and_never_reads_is_cut_off(void **state)
{
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__ObjectsRequest objects = WIRE__OBJECTS_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;
    struct process *daemon = daemon_start();

    connect_as(STRANGER_UID);
    fake_layer_greet(&fake_layer, "talker");
    const char *name = harness_format("%255s", "long");
    for (size_t i = 0; i < 50000; i++)
        fake_layer_name(&fake_layer, fake_layer_allocate(&fake_layer, 1)->handle, name);
    fake_layer_flush(&fake_layer);
    expect("top", ".used == 50000");

    connect_as(STRANGER_UID);
    hello.version = PROTOCOL_VERSION;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    fake_layer_send(&fake_layer, &message);
    objects.pid = getpid();
    request.id = 1;
    request.body_case = WIRE__REQUEST__BODY_OBJECTS;
    request.objects = &objects;
    message.body_case = WIRE__MESSAGE__BODY_REQUEST;
    message.request = &request;
    wait_until((fake_layer_send(&fake_layer, &message), fake_layer.broken));

    process_await(daemon, "too many unread replies");
    assert_grew_less_than(daemon, 0, 256);
    expect("top", ".used == 50000");
}

int main(void)
{
#define TEST(test) cmocka_unit_test_setup_teardown(test, harness_setup, teardown)
    const struct CMUnitTest tests[] = {
        TEST(one_user_may_have_a_thousand_programs_and_a_million_objects),
        TEST(user_past_the_limit_on_connections_is_refused_and_marked_alone),
        TEST(running_out_of_descriptors_does_not_make_it_spin),
        TEST(half_frames_cost_no_more_than_their_size),
        TEST(subscriber_that_does_not_read_is_told_what_it_lost),
        TEST(client_that_asks_and_never_reads_is_cut_off),
    };
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
