/* Finding the daemon, and who gets its socket. */
#include "tests/support/harness.h"

#include <unistd.h>

static void without_a_daemon_vkmemctl_names_the_address_and_the_remedy(void **state)
{
    struct process *top = vkmemctl("top");
    assert_status(top, 1);
    assert_string_equal(process_output(top), "");
    assert_contains(process_errors(top), harness_path("socket"));
    assert_contains(process_errors(top), "vkmemd");
}

static void check_second_daemon_refuses(void)
{
    driver_use("test");
    daemon_start();
    struct process *second = process_run(VKMEMD, "--db", ":memory:");
    assert_status(second, 1);
    assert_contains(process_errors(second), getenv("VKMEM_SOCKET"));
    actor_do(actor_start(), "allocate a 1M");
    expect("top", ".used == MiB");
}

static void second_daemon_on_a_live_socket_refuses_to_start(void **state)
{
    check_second_daemon_refuses();
}

static void second_daemon_on_a_live_abstract_socket_refuses_to_start(void **state)
{
    setenv("VKMEM_SOCKET", harness_format("@%s", harness_path("abstract")), 1);
    check_second_daemon_refuses();
}

static void stale_socket_is_replaced(void **state)
{
    daemon_start();
    daemon_kill();
    assert_int_equal(access(harness_path("socket"), F_OK), 0);
    daemon_start();
    expect_now("top", ".used == 0");
}

static void sigterm_is_a_clean_stop_from_the_moment_that_there_is_a_socket(void **state)
{
    for (size_t i = 0; i < 20; i++) {
        struct process *daemon = process_start(VKMEMD, "--db", ":memory:");
        while (access(harness_path("socket"), F_OK) < 0)
            assert_false(process_has_ended(daemon));
        assert_int_equal(process_kill(daemon, SIGTERM), 0);
        assert_int_equal(access(harness_path("socket"), F_OK), -1);
    }
}

static void file_in_the_sockets_place_is_left_alone(void **state)
{
    harness_write(harness_path("socket"), "precious");
    struct process *daemon = process_run(VKMEMD, "--db", ":memory:");
    assert_status(daemon, 1);
    assert_contains(process_errors(daemon), harness_path("socket"));
    assert_string_equal(harness_read(harness_path("socket")), "precious");
}

static void daemon_may_listen_on_several_sockets(void **state)
{
    driver_use("test");
    const char *other = harness_path("other");
    daemon_start_with("--socket", other, "--socket", harness_path("socket"));
    actor_do(actor_spawn(harness_format("VKMEM_SOCKET=%s", other), ACTOR), "allocate a 1M");
    expect("top", ".used == MiB");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(without_a_daemon_vkmemctl_names_the_address_and_the_remedy),
        HARNESS_TEST(second_daemon_on_a_live_socket_refuses_to_start),
        HARNESS_TEST(second_daemon_on_a_live_abstract_socket_refuses_to_start),
        HARNESS_TEST(stale_socket_is_replaced),
        HARNESS_TEST(sigterm_is_a_clean_stop_from_the_moment_that_there_is_a_socket),
        HARNESS_TEST(file_in_the_sockets_place_is_left_alone),
        HARNESS_TEST(daemon_may_listen_on_several_sockets),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
