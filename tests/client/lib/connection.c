/* The client's connection, against a peer that the test plays on a socket of its own. */
#include "client/lib/connection.h"
#include "proto/address.h"
#include "proto/frame.h"
#include "tests/support/harness.h"

#include <errno.h>
#include <unistd.h>

static struct connection *connection;
static int peer;
static uint64_t sizes_seen; /* a decimal digit for each event */

static void on_event(const Wire__Event *event, void *data)
{
    sizes_seen = sizes_seen * 10 + event->size;
}

static int set_up(void **state)
{
    struct address address;

    harness_setup(state);
    const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    assert_int_equal(address_parse(&address, getenv("VKMEM_SOCKET")), 0);
    assert_int_equal(bind(listener, (struct sockaddr *)&address.sockaddr, address.length), 0);
    assert_int_equal(listen(listener, 1), 0);

    connection = connection_new(NULL);
    connection_set_event_handler(connection, on_event, NULL);
    assert_int_equal(connection_open(connection), 0);
    peer = accept(listener, NULL, NULL);
    close(listener);
    sizes_seen = 0;
    signal(SIGPIPE, SIG_DFL);
    return 0;
}

static int tear_down(void **state)
{
    connection_free(connection);
    close(peer);
    return harness_teardown(state);
}

static void peer_hang_up(void)
{
    close(peer);
    peer = -1;
}

static void peer_answer(uint32_t id, Wire__Status status, char *error)
{
    uint8_t frame[128];
    Wire__Reply reply = WIRE__REPLY__INIT;
    reply.id = id;
    reply.status = status;
    reply.error = error;

    assert_true(write(peer, frame, frame_pack(&reply.base, frame)) > 0);
}

static size_t pack_event(uint64_t size, uint8_t *frame)
{
    Wire__Event event = WIRE__EVENT__INIT;
    event.size = size;
    Wire__Reply reply = WIRE__REPLY__INIT;
    reply.n_events = 1;
    reply.events = &(Wire__Event *){&event};
    return frame_pack(&reply.base, frame);
}

static int ask(void)
{
    Wire__Request request = WIRE__REQUEST__INIT;
    return connection_request(connection, &request, NULL);
}

static void events_around_an_answer_arrive_in_order(void **state)
{
    uint8_t frame[64];

    assert_true(write(peer, frame, pack_event(1, frame)) > 0);
    peer_answer(1, WIRE__STATUS__STATUS_OK, "");
    assert_true(write(peer, frame, pack_event(2, frame)) > 0);
    assert_int_equal(ask(), 0);
    assert_int_equal(sizes_seen, 12);
}

static void a_frame_may_come_a_byte_at_a_time(void **state)
{
    uint8_t frame[64];
    const size_t size = pack_event(7, frame);

    for (size_t i = 0; i < size; i++) {
        assert_int_equal(sizes_seen, 0);
        assert_int_equal(write(peer, &frame[i], 1), 1);
        assert_int_equal(connection_dispatch(connection), 0);
    }
    assert_int_equal(sizes_seen, 7);
}

static void a_refused_request_leaves_the_connection_open(void **state)
{
    peer_answer(1, WIRE__STATUS__STATUS_DENIED, "not \x1b yours");
    assert_int_equal(ask(), -EACCES);
    assert_string_equal(connection_error(connection), "not \\x1b yours");
    peer_answer(2, WIRE__STATUS__STATUS_OK, "");
    assert_int_equal(ask(), 0);
}

static void the_reason_for_a_hang_up_is_read_and_no_sigpipe_is_raised(void **state)
{
    peer_answer(0, WIRE__STATUS__STATUS_BUSY, "too many connections");
    peer_hang_up();
    assert_int_equal(ask(), -EBUSY);
    assert_string_equal(connection_error(connection), "too many connections");
    assert_int_equal(connection_fd(connection), -1);
}

static void silence_times_out(void **state)
{
    connection_set_timeout(connection, 20);
    assert_int_equal(ask(), -ETIMEDOUT);
    assert_contains(connection_error(connection), getenv("VKMEM_SOCKET"));
    assert_int_equal(connection_fd(connection), -1);
}

static void another_protocol_is_told_apart(void **state)
{
    assert_int_equal(write(peer, "HTTP/1.1 400", 12), 12);
    assert_int_equal(ask(), -EPROTO);
}

static void an_answer_without_its_body_is_not_passed_on(void **state)
{
    Wire__SnapshotRequest body = WIRE__SNAPSHOT_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_SNAPSHOT;
    request.snapshot = &body;
    Wire__Reply *reply;

    peer_answer(1, WIRE__STATUS__STATUS_OK, "");
    assert_int_equal(connection_request(connection, &request, &reply), -EPROTO);
    assert_null(reply);
}

static void after_a_hang_up_the_next_request_connects_again(void **state)
{
    peer_hang_up();
    assert_int_equal(ask(), -ECONNRESET);
    assert_int_equal(ask(), -ECONNREFUSED);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(events_around_an_answer_arrive_in_order),
        TEST(a_frame_may_come_a_byte_at_a_time),
        TEST(a_refused_request_leaves_the_connection_open),
        TEST(the_reason_for_a_hang_up_is_read_and_no_sigpipe_is_raised),
        TEST(silence_times_out),
        TEST(another_protocol_is_told_apart),
        TEST(an_answer_without_its_body_is_not_passed_on),
        TEST(after_a_hang_up_the_next_request_connects_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
