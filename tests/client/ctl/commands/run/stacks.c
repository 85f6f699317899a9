/* `vkmemctl run --stacks`, on a program whose stacks are known. */
#include "tests/client/ctl/commands/run/run.h"

#include <netinet/in.h>
#include <poll.h>
#include <unistd.h>

#define SCENE BUILD_DIR "/tests/scene"
#define PLUGIN(name) BUILD_DIR "/tests/libplugin_" name ".so"
#define MIB (UINT64_C(1) << 20)

#define place_of(code) place_in("scene.c", code)
#define run_stacks(...) run("--stacks", collapsed_path(), __VA_ARGS__)

static const char *collapsed_path(void)
{
    return harness_path("peak.folded");
}

/* The bytes of the folded stacks that hold `part`. */
static uint64_t bytes_under(const char *part)
{
    uint64_t sum = 0;

    for (const char *line = lines_with(harness_read(collapsed_path()), part); *line;) {
        const char *end = strchr(line, '\n');
        char *rest;
        sum += strtoull(memrchr(line, ' ', (size_t)(end - line)), &rest, 10);
        assert_ptr_equal(rest, end);
        line = end + 1;
    }
    return sum;
}

static void assert_stacks_add_up(void)
{
    assert_report(".peak == %" PRIu64, bytes_under(" "));
}

static void each_byte_goes_to_its_resources_stack_or_else_its_blocks(void **state)
{
    struct process *command = run_stacks(SCENE);

    assert_status(command, 0);
    assert_int_equal(bytes_under(";main;make_mesh "), 3 * MIB);
    assert_int_equal(bytes_under(";main;make_pool;allocate "), 5 * MIB);
    assert_stacks_add_up();

    const char *leaks = strstr(process_errors(command), "Where the leaks were allocated");
    assert_non_null(leaks);
    assert_contains(leaks, harness_format("8.0 MiB  allocate %s", place_of("vkAllocateMemory(")));
    assert_contains(leaks, harness_format("make_pool %s", place_of("allocate(8 * MIB)")));
    assert_contains(leaks, harness_format("3.0 MiB  make_mesh %s", place_of("vkCreateBuffer(")));
}

static void a_library_keeps_its_name_when_another_takes_its_place(void **state)
{
    const char *script = "cd \"${1%/*}\" && exec \"$0\" \"./${1##*/}\" \"$2\" \"$1\"";

    assert_status(run_stacks("sh", "-c", script, SCENE, PLUGIN("water"), PLUGIN("smoke")), 0);
    assert_int_equal(bytes_under(";plugin_run;load_water "), (1 + 3) * MIB);
    assert_int_equal(bytes_under(";plugin_run;load_smoke "), 2 * MIB);
    assert_stacks_add_up();
}

static void a_program_that_crashed_has_its_stacks(void **state)
{
    assert_status(run_stacks(SCENE, "deep", "crash"), 128 + SIGKILL);
    assert_int_equal(bytes_under("make_mesh"), 3 * MIB);
    assert_int_equal(bytes_under("[truncated];descend;descend;"), MIB);
    assert_stacks_add_up();
}

static void threads_and_processes_that_are_alike_share_a_line(void **state)
{
    const char *script =
        "\"$0\" threads wait <\"$1\" | { exec 3>\"$1\"; read -r _; \"$0\" threads; }";

    assert_status(process_run("mkfifo", harness_path("fifo")), 0);
    assert_status(run_stacks("sh", "-c", script, SCENE, harness_path("fifo")), 0);
    assert_int_equal(bytes_under(";work;allocate 3276800"), 2 * 4 * 100 * 4096);
    assert_int_equal(bytes_under(";main;make_mesh 6291456"), 6 * MIB);
    assert_stacks_add_up();
}

static void a_stripped_program_gives_offsets_and_asks_no_server(void **state)
{
    const int server = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    const char *bare = harness_path("bare; scene");

    assert_int_equal(bind(server, (struct sockaddr *)&address, sizeof(address)), 0);
    assert_int_equal(listen(server, 8), 0);
    assert_int_equal(
        getsockname(server, (struct sockaddr *)&address, &(socklen_t){sizeof(address)}), 0);
    setenv("DEBUGINFOD_URLS", harness_format("http://127.0.0.1:%d", ntohs(address.sin_port)), 1);

    assert_status(process_run("strip", "-o", bare, SCENE), 0);
    assert_status(run_stacks(bare), 0);
    assert_int_equal(poll(&(struct pollfd){server, POLLIN, 0}, 1, 0), 0);
    close(server);
    assert_stacks_add_up();

    const char *frame = strrchr(lines_with(harness_read(collapsed_path()), " 3145728"), ';');
    assert_non_null(frame);
    assert_contains(frame, ";bare: scene+0x");
    const char *offset = harness_format("%llx", strtoull(strchr(frame, '+'), NULL, 16));
    assert_contains(process_output(process_run("addr2line", "-f", "-e", SCENE, offset)),
                    "make_mesh");
}

static void a_file_that_was_replaced_lends_no_names(void **state)
{
    const char *script = "cp \"$1\" \"$3\" && \"$0\" \"$3\" && cp \"$2\" \"$3\"";

    assert_status(run_stacks("sh", "-c", script, SCENE, PLUGIN("water"), PLUGIN("smoke"),
                             harness_path("plugin.so")),
                  0);
    assert_int_equal(bytes_under(";plugin.so+0x"), MIB);
    assert_int_equal(bytes_under("load_"), 0);
}

static void stacks_outlast_a_connection_and_cover_what_has_none(void **state)
{
    assert_status(run_stacks(ACTOR, "allocate a 1M", "destroy tidy", "device", "allocate a 4M"), 0);
    assert_int_equal(bytes_under(";main;"), 4 * MIB);

    assert_status(run_stacks("env", "-u", "VKMEM_STACKS", SCENE), 0);
    assert_string_equal(harness_read(collapsed_path()), "[no stack] 8388608\n");
    assert_status(run_stacks("true"), 0);
    assert_string_equal(harness_read(collapsed_path()), "");
}

static void without_the_flag_none_is_asked_for(void **state)
{
    setenv("VKMEM_STACKS", "1", 1);
    assert_status(run("printenv", "VKMEM_STACKS"), 1);
    assert_lacks(process_errors(run(SCENE)), "Where");
}

static void an_unwritable_file_is_refused_before_the_command_starts(void **state)
{
    const char *const paths[] = {harness_path("no/such/folder"), report_path()};

    for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
        struct process *command = run("--stacks", paths[i], "echo", "started");
        assert_status(command, 125);
        assert_string_equal(process_output(command), "");
    }
}

static void no_forked_child_inherits_a_lock_that_was_taken_for_a_stack(void **state)
{
    if (SANITIZED)
        skip(); /* a sanitizer's own locks are not safe across a fork */
    assert_status(run_stacks(SCENE, "forks"), 0);
}

static void past_the_limit_on_stacks_bytes_have_none_and_a_note_says_so(void **state)
{
    struct process *command = run_stacks(SCENE, "tree");

    assert_status(command, 0);
    assert_int_equal(bytes_under(";main;make_pool;allocate "), MIB);
    assert_in_range(bytes_under("[no stack]"), MIB, 3 * MIB);
    assert_stacks_add_up();
    assert_contains(process_errors(command), "are under [no stack]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(each_byte_goes_to_its_resources_stack_or_else_its_blocks),
        RUN_TEST(a_library_keeps_its_name_when_another_takes_its_place),
        RUN_TEST(a_program_that_crashed_has_its_stacks),
        RUN_TEST(threads_and_processes_that_are_alike_share_a_line),
        RUN_TEST(a_stripped_program_gives_offsets_and_asks_no_server),
        RUN_TEST(a_file_that_was_replaced_lends_no_names),
        RUN_TEST(stacks_outlast_a_connection_and_cover_what_has_none),
        RUN_TEST(without_the_flag_none_is_asked_for),
        RUN_TEST(an_unwritable_file_is_refused_before_the_command_starts),
        RUN_TEST(no_forked_child_inherits_a_lock_that_was_taken_for_a_stack),
        RUN_TEST(past_the_limit_on_stacks_bytes_have_none_and_a_note_says_so),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
