/* Bad bytes cost their sender its connection and the log one line, and nobody else anything. */
#include "client/lib/connection.h"
#include "proto/frame.h"
#include "tests/support/fake_layer.h"
#include "tests/support/harness.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#define BYTES(text) text, sizeof(text) - 1

static struct fake_layer fake_layer;

static size_t count_lines(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += *text == '\n';
    return count;
}

static void await_hangup(void)
{
    struct pollfd state = {.fd = fake_layer.fd, .events = POLLIN};
    char reply[256];

    do
        assert_int_equal(poll(&state, 1, HARNESS_PATIENCE_MS), 1);
    while (read(fake_layer.fd, reply, sizeof(reply)) > 0);
    fake_layer_close(&fake_layer);
}

/* Starts a daemon, with a bystander that holds 1 MiB, and connects the fake layer. */
static struct process *begin(void)
{
    driver_use("test");
    struct process *daemon = daemon_start();
    actor_do(actor_start(), "allocate a 1M");
    assert_int_equal(fake_layer_connect(&fake_layer), 0);
    return daemon;
}

static void check_closed_with_one_line(struct process *daemon, const char *cause)
{
    await_hangup();
    expect("top", ".used == MiB and (.processes | length) == 1");

    const char *lines = lines_with(process_errors(daemon), harness_format("pid %d ", getpid()));
    assert_int_equal(count_lines(lines), 1);
    assert_contains(lines, cause);
}

static void check_bytes(const char *bytes, size_t size, const char *cause)
{
    struct process *daemon = begin();
    fake_layer_write(&fake_layer, bytes, size);
    check_closed_with_one_line(daemon, cause);
}

static void malformed_frame_closes_its_connection(void **state)
{
    check_bytes(BYTES("\3\0\0\0\x0a\x7f\x01"), "malformed");
}

static void oversized_frame_is_refused_by_its_header_alone(void **state)
{
    check_bytes(BYTES("\x01\x80\0\0"), "larger than the limit");
}

static void another_protocol_closes_its_connection(void **state)
{
    check_bytes(BYTES("GET / HTTP/1.1\r\n\r\n"), "larger than the limit");
}

static void unknown_version_closes_its_connection(void **state)
{
    check_bytes(BYTES("\4\0\0\0\x0a\x02\x08\x63"), "unknown protocol version 99");
}

static void batch_before_a_hello_closes_its_connection(void **state)
{
    check_bytes(BYTES("\2\0\0\0\x12\0"), "not a Hello");
}

static void truncated_frame_closes_its_connection_and_drops_its_memory(void **state)
{
    struct process *daemon = begin();

    fake_layer_greet(&fake_layer, "cut short");
    fake_layer_allocate(&fake_layer, 5);
    fake_layer_flush(&fake_layer);
    expect("top", ".used == MiB + 5");
    fake_layer_write(&fake_layer, BYTES("\x09\0\0\0half"));
    shutdown(fake_layer.fd, SHUT_WR);
    check_closed_with_one_line(daemon, "in the middle of a frame");
}

static void device_without_a_uuid_closes_its_connection(void **state)
{
    struct process *daemon = begin();
    Wire__DeviceInfo info = WIRE__DEVICE_INFO__INIT;

    fake_layer_greet(&fake_layer, "nameless");
    fake_layer_device(&fake_layer, 1)->device_info = &info;
    fake_layer_flush(&fake_layer);
    check_closed_with_one_line(daemon, "bad UUID");
}

static void changes_that_refer_to_nothing_are_ignored(void **state)
{
    begin();
    fake_layer_greet(&fake_layer, "confused");
    fake_layer_free(&fake_layer, 1);
    fake_layer_allocate(&fake_layer, 100)->device = 7;
    fake_layer_allocate(&fake_layer, 5)->heap = 9;
    fake_layer_flush(&fake_layer);
    expect("top", ".used == MiB + 5");
    fake_layer_close(&fake_layer);
}

static void unknown_request_is_refused_and_the_connection_stays(void **state)
{
    Wire__Request request = WIRE__REQUEST__INIT;

    daemon_start();
    struct connection *connection = connection_new(NULL);
    assert_int_equal(connection_request(connection, &request, NULL), -EOPNOTSUPP);
    assert_contains(connection_error(connection), "upgrade");
    assert_true(connection_fd(connection) >= 0);
    connection_free(connection);
}

static void logging_is_rate_limited(void **state)
{
    struct process *daemon = daemon_start();
    const uint64_t began = clock_ns(CLOCK_MONOTONIC);

    for (size_t i = 0; i < 500; i++) {
        assert_int_equal(fake_layer_connect(&fake_layer), 0);
        fake_layer_write(&fake_layer, BYTES("rubbish"));
        await_hangup();
    }
    const uint64_t bursts = 1 + (clock_ns(CLOCK_MONOTONIC) - began) / (10 * NS_PER_S);
    assert_in_range(count_lines(lines_with(process_errors(daemon), "closed")), 30, 30 * bursts);
}

static void names_stay_text_wherever_they_go(void **state)
{
    static const char name[] = "a\033[2J\xff\"\n\xc2\x9b";
    const char *pid = harness_format("%d", getpid());
    struct process *daemon = begin();

    fake_layer_greet(&fake_layer, name);
    fake_layer_name(&fake_layer, fake_layer_allocate(&fake_layer, 5)->handle, name);
    fake_layer_name(&fake_layer, fake_layer_allocate(&fake_layer, 4)->handle,
                    harness_format("%9000s", "long"));
    fake_layer_flush(&fake_layer);
    expect(harness_format("objects %s", pid),
           "(.objects[0].name | startswith(\"a\\\\x1b[2J\\\\xff\\\"\")) and "
           "(.objects[1].name | length) == 255");
    expect("history", "any(.runs[]; .name | startswith(\"a\\\\x1b\"))");

    struct process *const shown[] = {vkmemctl("top"), vkmemctl("objects", pid), vkmemctl("history"),
                                     vkmemctl("history", "--csv"), vkmemctl("metrics")};
    for (size_t i = 0; i < ARRAY_SIZE(shown); i++) {
        assert_contains(process_output(shown[i]), "x1b");
        assert_null(strpbrk(process_output(shown[i]), "\033\xff"));
        assert_lacks(process_output(shown[i]), "\xc2\x9b");
    }
    assert_lacks(process_errors(daemon), "\033");
    fake_layer_close(&fake_layer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(malformed_frame_closes_its_connection),
        HARNESS_TEST(oversized_frame_is_refused_by_its_header_alone),
        HARNESS_TEST(another_protocol_closes_its_connection),
        HARNESS_TEST(unknown_version_closes_its_connection),
        HARNESS_TEST(batch_before_a_hello_closes_its_connection),
        HARNESS_TEST(truncated_frame_closes_its_connection_and_drops_its_memory),
        HARNESS_TEST(device_without_a_uuid_closes_its_connection),
        HARNESS_TEST(changes_that_refer_to_nothing_are_ignored),
        HARNESS_TEST(unknown_request_is_refused_and_the_connection_stays),
        HARNESS_TEST(logging_is_rate_limited),
        HARNESS_TEST(names_stay_text_wherever_they_go),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
