#include "client/ctl/input/help.h"

#include "client/ctl/output/display.h"
#include "common/util.h"

#include <stdio.h>
#include <string.h>

enum {
    WORD_MAX = 24,
    LABEL_WIDTH = 24,
    PAGE_WIDTH = 79
};

static void print_option(const struct command_option *option)
{
    char label[80];

    snprintf(label, sizeof(label), "%c%c%c --%s%s%s", option->letter ? '-' : ' ',
             option->letter ? option->letter : ' ', option->letter ? ',' : ' ', option->name,
             option->type ? " " : "", option->type ? option->type->name : "");
    if (strlen(label) < LABEL_WIDTH)
        printf("  %-*s %s\n", LABEL_WIDTH, label, option->help);
    else
        printf("  %s\n  %*s %s\n", label, LABEL_WIDTH, "", option->help);
}

void help_print_overview(const struct command *const *commands)
{
    puts("Usage: vkmemctl [OPTION]... COMMAND [ARGUMENT]...\n"
         "Show which programs hold GPU memory, counting what they share once.\n\n"
         "Commands:");
    for (; *commands; commands++)
        printf("  %-10s %s\n", (*commands)->name, (*commands)->summary);
    puts("\nOptions:");
    for (size_t i = 0; i < COMMON_COUNT; i++)
        print_option(&command_common_options[i]);
    print_option(&(struct command_option){.name = "version", .help = "show the version"});
    puts("\nExample:\n"
         "  vkmemctl top\n\n"
         "'vkmemctl COMMAND --help' tells more of each command.");
}

/* Says once what each kind of value looks like. */
static void print_forms(const struct command *command)
{
    const struct value_type *types[COMMAND_OPERANDS_MAX + COMMAND_OPTIONS_MAX];
    const char *separator = "\n";

    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        types[i] = i < COMMAND_OPERANDS_MAX ? command->operands[i].type
                                            : command->options[i - COMMAND_OPERANDS_MAX].type;
        size_t first = 0;
        while (types[first] != types[i])
            first++;
        if (first < i || !types[i] || types[i]->obvious || !(types[i]->parse || types[i]->choice))
            continue;

        char sentence[512];
        snprintf(sentence, sizeof(sentence), "%s is %s.", types[i]->name,
                 value_forms(types[i]).text);
        fputs(separator, stdout);
        display_print_wrapped(stdout, sentence, PAGE_WIDTH);
        separator = "";
    }
}

static void print_lines(const char *indent, const char *text)
{
    while (*text) {
        const size_t length = strcspn(text, "\n");
        printf("%s%.*s\n", length ? indent : "", (int)length, text);
        text += length + (text[length] == '\n');
    }
}

void help_print_command(const struct command *command)
{
    printf("Usage: vkmemctl %s %s\n%s.\n", command->name, command->usage, command->summary);
    if (command->description) {
        putchar('\n');
        print_lines("", command->description);
    }
    puts("\nOptions:");
    for (size_t i = 0; i < COMMAND_OPTIONS_MAX; i++)
        if (command->options[i].name)
            print_option(&command->options[i]);
    for (size_t i = 0; i < COMMON_COUNT; i++)
        if (i != COMMON_JSON || command->json)
            print_option(&command_common_options[i]);
    print_forms(command);
    puts("\nExample:");
    print_lines("  ", command->example);
}

/* The insertions, deletions, changes and swaps of neighbours that turn one word into the other. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    uint64_t cost[WORD_MAX + 1][WORD_MAX + 1];

    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            cost[i][j] = min_u64(min_u64(cost[i - 1][j], cost[i][j - 1]) + 1,
                                 cost[i - 1][j - 1] + ((a[i - 1] | 0x20) != (b[j - 1] | 0x20)));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                cost[i][j] = min_u64(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return (size_t)cost[a_length][b_length];
}

void help_guess_offer(struct help_guess *guess, const char *candidate)
{
    const size_t typed_length = strcspn(guess->typed, "=");
    const size_t length = strlen(candidate);
    if (typed_length == 0 || typed_length > WORD_MAX || length > WORD_MAX)
        return;

    const bool one_begins_the_other =
        strncmp(guess->typed, candidate, (size_t)min_u64(typed_length, length)) == 0;
    const size_t distance =
        one_begins_the_other ? 1 : edit_distance(guess->typed, typed_length, candidate, length);
    if (distance <= (length > 4 ? 2 : 1) && (!guess->best || distance < guess->distance)) {
        guess->best = candidate;
        guess->distance = distance;
    }
}
