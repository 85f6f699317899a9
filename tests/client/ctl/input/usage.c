/* vkmemctl's command line: help, usage errors, and what it says with no daemon. */
#include "tests/support/harness.h"

static void assert_usage_error(struct process *process, const char *part)
{
    assert_status(process, 2);
    assert_string_equal(process_output(process), "");
    assert_contains(process_errors(process), part);
    assert_string_equal(strstr(process_errors(process), "--help"), "--help'.\n");
}

static void assert_fits_80_columns(const char *text)
{
    for (; *text; text = strchr(text, '\n') + 1)
        if (strcspn(text, "\n") > 80)
            harness_fail("too wide: %.*s", (int)strcspn(text, "\n"), text);
}

static void every_command_has_help_with_an_example(void **state)
{
    const char *overview = process_output(vkmemctl("--help"));
    size_t count = 0;

    assert_fits_80_columns(overview);
    assert_contains(overview, "Commands:\n");
    for (const char *line = strstr(overview, "Commands:\n") + strlen("Commands:\n"); *line == ' ';
         line = strchr(line, '\n') + 1, count++) {
        const char *name = harness_format("%.*s", (int)strcspn(line + 2, " "), line + 2);
        struct process *help = vkmemctl(name, "--help");
        assert_status(help, 0);
        assert_fits_80_columns(process_output(help));
        assert_contains(process_output(help), "Example:\n");
        assert_contains(strstr(process_output(help), "Example:\n"),
                        harness_format("vkmemctl %s", name));
        assert_string_equal(process_output(vkmemctl("help", name)), process_output(help));
    }
    assert_true(count >= 4);
    assert_string_equal(process_output(vkmemctl("--version")), "vkmemctl " VKMEM_VERSION "\n");
}

static void a_mistyped_word_gets_a_suggestion(void **state)
{
    assert_usage_error(vkmemctl("tpo"), "Did you mean 'top'?");
    assert_usage_error(vkmemctl("address", "1"), "Did you mean 'addr'?");
    assert_usage_error(vkmemctl("top", "--jsno"), "Did you mean '--json'?");
    assert_usage_error(vkmemctl("top", "--srot=rss"), "Did you mean '--sort'?");
    assert_usage_error(vkmemctl("\x1b[2Jxylophone"), "unknown command '\\x1b[2Jxylophone'\n");
}

static void a_wrong_command_line_says_what_would_be_right(void **state)
{
    assert_usage_error(process_run(VKMEMCTL), "name a command");
    assert_usage_error(vkmemctl("--once", "top"), "follow its name");
    assert_usage_error(vkmemctl("top", "-x"), "no option '-x'");
    assert_usage_error(vkmemctl("top", "--at"), "--at needs a value");
    assert_usage_error(vkmemctl("top", "--once=1"), "takes no value");
    assert_usage_error(vkmemctl("top", "--by", "colour"),
                       "process, user, unit, name, container, pod or job");
    assert_usage_error(vkmemctl("top", "--at", "03/04/2026"), "is ambiguous. Give a time such as");
    assert_usage_error(vkmemctl("top", "--at", "2h", "ago"), "needs quotes");
    assert_usage_error(vkmemctl("history", "blender"), "use --name");
    assert_contains(process_errors(vkmemctl("run", "--stacks", "--", "true")),
                    "--stacks needs a value");
    assert_usage_error(vkmemctl("top", "--at", "2200-01-01"), "in the future");
    assert_usage_error(vkmemctl("top", "--at", "1h", "-n", "2"), "either -n or --at");
    assert_usage_error(vkmemctl("top", "--by", "user", "--sort", "peak"), "no column 'peak'");
    assert_usage_error(vkmemctl("top", "--by", "job", "-o", "pss,pid"), "no column 'pid'");
    assert_usage_error(vkmemctl("top", "-p", "1,,2"), "'' is not understood");
    assert_usage_error(vkmemctl("objects"), "needs a process id");
    assert_usage_error(vkmemctl("addr", "1", "0xg"), "hexadecimal");
}

static void with_no_daemon_it_names_the_address_and_the_remedy(void **state)
{
    const char *other = harness_path("other.sock");
    struct process *by_variable[] = {vkmemctl("top"), vkmemctl("objects", "1", "--json"),
                                     vkmemctl("addr", "1"), vkmemctl("events")};

    for (size_t i = 0; i < ARRAY_SIZE(by_variable); i++) {
        assert_status(by_variable[i], 1);
        assert_string_equal(process_output(by_variable[i]), "");
        assert_contains(process_errors(by_variable[i]), getenv("VKMEM_SOCKET"));
        assert_contains(process_errors(by_variable[i]), "systemctl start vkmemd");
    }
    assert_contains(process_errors(vkmemctl("--socket", other, "top")), other);
    assert_contains(process_errors(vkmemctl("top", "--socket", other)), other);
}

static void output_that_cannot_be_written_is_a_failure(void **state)
{
    struct process *full = process_run("sh", "-c", "exec \"$0\" --help >/dev/full", VKMEMCTL);

    assert_status(full, 1);
    assert_contains(process_errors(full), "No space left on device");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(every_command_has_help_with_an_example),
        HARNESS_TEST(a_mistyped_word_gets_a_suggestion),
        HARNESS_TEST(a_wrong_command_line_says_what_would_be_right),
        HARNESS_TEST(with_no_daemon_it_names_the_address_and_the_remedy),
        HARNESS_TEST(output_that_cannot_be_written_is_a_failure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
