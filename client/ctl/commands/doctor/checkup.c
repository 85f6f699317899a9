#include "client/ctl/commands/doctor/checkup.h"

#include "client/ctl/input/command.h"
#include "client/ctl/output/display.h"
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
    if (checkup->json) {
        struct emitter *out = is_note ? &checkup->notes : &checkup->checks;
        emitter_open(out, NULL, '{');
        emitter_text(out, "name", check);
        emitter_text(out, "status", status);
        emitter_text(out, "detail", detail);
        emitter_text(out, "fix", remedy);
        emitter_close(out, '}');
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
    struct emitter *out = &checkup->gpus;

    if (!checkup->json)
        return;
    emitter_open(out, NULL, '{');
    emitter_number(out, "id", device ? device->gpu : 0, device);
    emitter_text(out, "name", name);
    emitter_text(out, "source", device ? device->source : "");
    emitter_text(out, "reason", device ? device->source_reason : "");
    emitter_boolean(out, "addresses", device && device->addresses, device);
    emitter_close(out, '}');
}

int checkup_end(struct checkup *checkup, const char *conclusion)
{
    if (checkup->json) {
        struct emitter out = {0};
        emitter_open(&out, NULL, '{');
        emitter_boolean(&out, "ok", !checkup->faults, true);
        emitter_list(&out, "checks", &checkup->checks);
        emitter_list(&out, "notes", &checkup->notes);
        emitter_list(&out, "gpus", &checkup->gpus);
        if (command_print_json(&out) != EXIT_SUCCESS)
            return EXIT_FAILURE;
    } else if (!checkup->faults) {
        printf("\n%s\n", conclusion);
    }
    if (checkup->faults)
        return command_fail("found %s", format_plural(checkup->faults, "fault", "faults").text);
    return EXIT_SUCCESS;
}
