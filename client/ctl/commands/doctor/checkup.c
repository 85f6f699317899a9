#include "client/ctl/commands/doctor/checkup.h"

#include "client/ctl/input/command.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "common/text.h"

#include <stdarg.h>
#include <string.h>

#define MARGIN_FORMAT "%-8s %-7s "

enum {
    TEXT_MAX = 1024,
    MARGIN = 17,
};

static void print_beside(const char *status, const char *check, const char *text)
{
    const int columns = display_columns(stdout);

    do {
        const size_t length =
            columns > 2 * MARGIN ? display_line_length(text, columns - MARGIN) : strlen(text);
        printf(MARGIN_FORMAT "%.*s\n", status, check, (int)length, text);
        text += length + strspn(text + length, " ");
        status = check = "";
    } while (*text);
}

static void checkup_add(struct checkup *checkup, const char *check, const char *status,
                        const char *fix, const char *format, va_list arguments)
{
    char raw[TEXT_MAX];
    char detail[TEXT_MAX];
    char remedy[TEXT_MAX];

    vsnprintf(raw, sizeof(raw), format, arguments);
    text_clean(detail, sizeof(detail), raw);
    text_clean(remedy, sizeof(remedy), fix);
    const bool is_note = strcmp(status, "note") == 0;
    if (checkup->checks) {
        json_array_append_new(is_note ? checkup->notes : checkup->checks,
                              json_pack("{ss ss ss so}", "name", check, "status", status, "detail",
                                        detail, "fix", document_text(remedy)));
        return;
    }
    print_beside(status, check, detail);
    /* Left for the terminal to wrap, so that a command in it can be copied whole. */
    if (*remedy)
        printf(MARGIN_FORMAT "%s\n", "", is_note ? "try:" : "fix:", remedy);
    command_flush();
}

void checkup_pass(struct checkup *checkup, const char *check, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    checkup_add(checkup, check, "ok", "", format, arguments);
    va_end(arguments);
}

void checkup_fail(struct checkup *checkup, const char *check, const char *fix, const char *format,
                  ...)
{
    va_list arguments;

    va_start(arguments, format);
    checkup_add(checkup, check, "failed", fix, format, arguments);
    va_end(arguments);
    checkup->faults++;
}

void checkup_skip(struct checkup *checkup, const char *check, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    checkup_add(checkup, check, "skipped", "", format, arguments);
    va_end(arguments);
}

void checkup_note(struct checkup *checkup, const char *subject, const char *command,
                  const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    checkup_add(checkup, subject, "note", command, format, arguments);
    va_end(arguments);
}

void checkup_add_gpu(struct checkup *checkup, const char *name, const Wire__Device *device)
{
    if (!checkup->gpus)
        return;
    json_array_append_new(checkup->gpus,
                          json_pack("{so so so so so}", "id",
                                    device ? document_number(device->gpu) : json_null(), "name",
                                    document_text(name), "source",
                                    document_text(device ? device->source : ""), "reason",
                                    document_text(device ? device->source_reason : ""), "addresses",
                                    device ? json_boolean(device->addresses) : json_null()));
}

void checkup_begin(struct checkup *checkup, bool json)
{
    *checkup = (struct checkup){0};
    if (json) {
        checkup->checks = json_array();
        checkup->notes = json_array();
        checkup->gpus = json_array();
    }
}

int checkup_end(struct checkup *checkup, const char *conclusion)
{
    if (checkup->checks) {
        json_t *document =
            json_pack("{sb so so so}", "ok", !checkup->faults, "checks", checkup->checks, "notes",
                      checkup->notes, "gpus", checkup->gpus);
        if (document_print(document, stdout) < 0)
            return command_fail("out of memory");
    } else if (!checkup->faults) {
        printf("\n%s\n", conclusion);
    }
    if (checkup->faults)
        return command_fail("found %s", format_plural(checkup->faults, "fault", "faults").text);
    return EXIT_SUCCESS;
}
