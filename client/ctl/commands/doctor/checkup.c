#include "client/ctl/commands/doctor/checkup.h"

#include "client/ctl/input/command.h"
#include "client/ctl/output/display.h"
#include "common/format.h"
#include "common/text.h"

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

void checkup_add(struct checkup *checkup, enum checkup_status status, const char *check,
                 const char *fix, const char *format, ...)
{
    static const char *const words[] = {"ok", "failed", "skipped", "note"};
    const bool is_note = status == CHECKUP_NOTE;
    char raw[TEXT_MAX];
    char detail[TEXT_MAX];
    char remedy[TEXT_MAX];

    TEXT_FORMAT(raw, format);
    text_clean(detail, sizeof(detail), raw);
    text_clean(remedy, sizeof(remedy), fix);
    checkup->faults += status == CHECKUP_FAILED;
    if (checkup->json) {
        struct emitter *out = is_note ? &checkup->notes : &checkup->checks;
        emitter_open(out, NULL, '{');
        emitter_text(out, "name", check);
        emitter_text(out, "status", words[status]);
        emitter_text(out, "detail", detail);
        emitter_text(out, "fix", remedy);
        emitter_close(out, '}');
        return;
    }
    print_beside(words[status], check, detail);
    /* Left for the terminal to wrap, so that a command in it can be copied whole. */
    if (*remedy)
        printf(MARGIN_FORMAT "%s\n", "", is_note ? "try:" : "fix:", remedy);
    command_flush();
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
        struct emitter out = emitter_begin();
        emitter_boolean(&out, "ok", !checkup->faults, true);
        emitter_list(&out, "checks", &checkup->checks);
        emitter_list(&out, "notes", &checkup->notes);
        emitter_list(&out, "gpus", &checkup->gpus);
        emitter_list(&out, "devices", &checkup->devices);
        if (command_print_json(&out) != EXIT_SUCCESS)
            return EXIT_FAILURE;
    } else if (!checkup->faults) {
        printf("\n%s\n", conclusion);
    }
    if (checkup->faults)
        return command_fail("found %s", format_plural(checkup->faults, "fault", "faults").text);
    return EXIT_SUCCESS;
}
