#include "client/ctl/input/command.h"

#include "common/text.h"

#include <errno.h>
#include <stdio.h>

const struct command_option command_common_options[COMMON_COUNT] = {
    [COMMON_JSON] = {"json", 0, NULL, "print JSON"},
    [COMMON_SOCKET] = {"socket", 0, &value_socket, "the daemon's path or @name (VKMEM_SOCKET)"},
    [COMMON_HELP] = {"help", 'h', NULL, "show this help"},
};

enum {
    MESSAGE_SIZE = 1024
};

static int output_error;
static struct emitter *transcript;

void command_keep_messages(struct emitter *items)
{
    transcript = items;
}

int command_fail(const char *format, ...)
{
    char text[MESSAGE_SIZE], clean[MESSAGE_SIZE];

    TEXT_FORMAT(text, format);
    text_clean(clean, sizeof(clean), text);
    command_flush();
    fprintf(stderr, "vkmemctl: %s\n", clean);
    if (transcript)
        emitter_text(transcript, NULL, clean);
    return EXIT_FAILURE;
}

int command_usage_error(const struct command *command, const char *format, ...)
{
    char text[MESSAGE_SIZE];

    TEXT_FORMAT(text, format);
    command_fail("%s", text);
    fprintf(stderr, "Try 'vkmemctl %s%s--help'.\n", command ? command->name : "",
            command ? " " : "");
    return command && command->usage_status ? command->usage_status : EXIT_USAGE;
}

bool command_flush(void)
{
    if ((fflush(stdout) != 0 || ferror(stdout)) && !output_error)
        output_error = errno ? errno : EIO;
    return !output_error;
}

int command_output_error(void)
{
    return output_error;
}

int command_print_json(struct emitter *out)
{
    return emitter_print(out, stdout) < 0 ? command_fail("out of memory") : EXIT_SUCCESS;
}
