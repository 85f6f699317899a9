/* Keeps --help, the manual pages and the shells' completion in step. */
#include "tests/support/harness.h"

#define MAN SOURCE_DIR "/docs/man/"

/* sed programs, for the text of --help and of a page alike where they can be. */
#define COMMANDS_IN_HELP "/^Commands:/,/^$/s/^  ([a-z]+) .*/\\1/p"
#define OPTIONS_IN_HELP "s/^ +((-., )?--[a-z-]+( [^ ]+)?).*/\\1/p"
#define LONG_OPTIONS_IN_HELP "s/^ +(-., )?(--[a-z-]+).*/\\2/p"
#define OPTIONS_IN_PAGE "/^OPTIONS/,/^[A-Z]/s/^ {7}((-., )?--[a-z-]+( [^ a-z]{3,})?).*/\\1/p"
#define EACH_LINE "/./p"

#define for_each_line(line, text)                                                                  \
    for (char *rest_ = harness_format("%s", text), *(line);                                        \
         ((line) = strsep(&rest_, "\n")) && *(line);)

static const char *const shells[] = {"bash", "zsh"};

static const char *output_of(struct process *process)
{
    assert_status(process, 0);
    assert_string_equal(process_errors(process), "");
    return process_output(process);
}

/* The distinct lines that a sed program prints, sorted. There must be some. */
static const char *extract(const char *program, const char *text)
{
    const char *lines = output_of(process_run(
        "LC_ALL=C", "sh", "-c", "printf %s \"$1\" | sed -nE \"$0\" | sort -u", program, text));
    if (!*lines)
        harness_fail("%s finds nothing in:\n%s", program, text);
    return lines;
}

static const char *help(const char *command)
{
    return output_of(*command ? vkmemctl(command, "--help") : vkmemctl("--help"));
}

static const char *commands(void)
{
    return extract(COMMANDS_IN_HELP, help(""));
}

/* Fails on any warning from the formatter. */
static const char *render(const char *page)
{
    harness_require("groff");
    return output_of(process_run("groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=400n",
                                 "-rIN=7n", harness_format(MAN "%s", page)));
}

static const char *offers(const char *shell, const char *line)
{
    harness_require(shell);
    setenv("PATH", BUILD_DIR "/bin:/usr/bin:/bin", 1);
    const char *script = harness_format(SOURCE_DIR "/tests/docs/complete.%s", shell);
    return extract(EACH_LINE, output_of(process_run(script, line)));
}

static void assert_in_step(const char *help_text, const char *page)
{
    const char *text = render(page);

    assert_string_equal(extract(OPTIONS_IN_PAGE, text), extract(OPTIONS_IN_HELP, help_text));
    assert_contains(help_text, "\nExample:\n  ");
    assert_contains(strstr(help_text, "\nExample:\n"), "vkmem");
    assert_contains(text, "\nEXAMPLES\n");
}

static void every_page_lists_just_the_options_of_its_help(void **state)
{
    assert_in_step(help(""), "vkmemctl.1");
    assert_in_step(output_of(process_run(VKMEMD, "--help")), "vkmemd.8");
    for_each_line(command, commands())
        assert_in_step(help(command), harness_format("vkmemctl-%s.1", command));
}

static void every_command_has_a_page_and_every_page_a_command(void **state)
{
    assert_string_equal(extract("s/^vkmemctl-(.*)\\.1$/\\1/p", output_of(process_run("ls", MAN))),
                        commands());
    assert_string_equal(extract("s/^ {7}vkmemctl-([a-z]+)\\(1\\)$/\\1/p", render("vkmemctl.1")),
                        commands());
}

static void the_librarys_page_names_every_call_of_a_client(void **state)
{
    const char *calls = "s/(^|.*[ *])(vkmem_client_[a-z_]+)\\(.*/\\2/p";
    const char *page = render("libvkmem.3");

    for_each_line(call, extract(calls, harness_read(SOURCE_DIR "/client/lib/vkmem.h")))
        assert_contains(page, harness_format("%s()", call));
}

static void the_shells_offer_every_command_and_option(void **state)
{
    for (size_t i = 0; i < ARRAY_SIZE(shells); i++) {
        assert_string_equal(offers(shells[i], "vkmemctl "), commands());
        for_each_line(command, commands())
            assert_string_equal(offers(shells[i], harness_format("vkmemctl %s --", command)),
                                extract(LONG_OPTIONS_IN_HELP, help(command)));
    }
}

static void the_shells_offer_values(void **state)
{
    daemon_start();
    const char *pid = harness_format("%d\n", actor_start()->pid);
    expect("top", ".processes != []");

    for (size_t i = 0; i < ARRAY_SIZE(shells); i++) {
        const char *shell = shells[i];
        assert_string_equal(offers(shell, "vkmemctl top --by "),
                            "container\njob\nname\npod\nprocess\nunit\nuser\n");
        assert_string_equal(offers(shell, "vkmemctl --socket x top -s fa"), "failures\n");
        assert_string_equal(offers(shell, "vkmemctl android "), "dmabuf\ngpumem\nmemtrack\n");
        assert_string_equal(offers(shell, "vkmemctl objects -n 3 "),
                            harness_format("%sactor\n", pid));
        assert_string_equal(offers(shell, "vkmemctl resources a"), "actor\n");
        assert_string_equal(offers(shell, "vkmemctl top -p 1 -p a"), "actor\n");
        assert_string_equal(offers(shell, "vkmemctl top --gpu "), "0\n");
        assert_string_equal(offers(shell, "vkmemctl top -o dev"), "device_local\n");
        assert_string_equal(offers(shell, "vkmemctl run --max 1G -- vkmemc"), "vkmemctl\n");
        assert_string_equal(offers(shell, "vkmemctl run vkmemctl doc"), "doctor\n");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(every_page_lists_just_the_options_of_its_help),
        HARNESS_TEST(every_command_has_a_page_and_every_page_a_command),
        HARNESS_TEST(the_librarys_page_names_every_call_of_a_client),
        HARNESS_TEST(the_shells_offer_every_command_and_option),
        HARNESS_TEST(the_shells_offer_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
