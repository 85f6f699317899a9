#include "client/ctl/input/parser.h"

#include "client/ctl/input/help.h"

#include <getopt.h>
#include <string.h>

enum {
    OPTION_SLOTS = COMMAND_OPTIONS_MAX + COMMON_COUNT,
    FIRST_SLOT_KEY = 256, /* getopt_long returns this plus the slot: beyond any letter */
};

/* A command's own options, then the common ones, in the forms that getopt_long wants. */
struct parser {
    const struct command *command;
    const struct command_option *slots[OPTION_SLOTS]; /* NULL where unused */
    struct value values[OPTION_SLOTS];
    struct option long_options[OPTION_SLOTS + 1];
    char letters[2 * OPTION_SLOTS + 3];
};

static void parser_init(struct parser *parser, const struct command *command)
{
    *parser = (struct parser){.command = command};
    struct option *long_option = parser->long_options;
    char *letter = stpcpy(parser->letters, command->takes_rest ? "+:" : ":");

    for (int slot = 0; slot < OPTION_SLOTS; slot++) {
        const int common = slot - COMMAND_OPTIONS_MAX;
        const struct command_option *option =
            common < 0 ? &command->options[slot] : &command_common_options[common];
        if (!option->name || (common == COMMON_JSON && !command->json))
            continue;
        parser->slots[slot] = option;
        *long_option++ =
            (struct option){option->name, option->type ? required_argument : no_argument, NULL,
                            FIRST_SLOT_KEY + slot};
        if (option->letter)
            *letter++ = option->letter;
        if (option->letter && option->type)
            *letter++ = ':';
    }
}

/* The slot of the option that getopt_long calls `key`, or -1. */
static int parser_find(const struct parser *parser, int key)
{
    if (key >= FIRST_SLOT_KEY)
        return key - FIRST_SLOT_KEY;
    for (int slot = 0; slot < OPTION_SLOTS; slot++)
        if (key && parser->slots[slot] && parser->slots[slot]->letter == key)
            return slot;
    return -1;
}

/* Explains the option at which getopt_long has just stopped. */
static int parser_reject(const struct parser *parser, const char *word)
{
    const struct command *command = parser->command;
    const int slot = parser_find(parser, optopt);

    if (slot >= 0) {
        const struct command_option *option = parser->slots[slot];
        if (!option->type)
            return command_usage_error(command, "--%s takes no value", option->name);
        return command_usage_error(command, "--%s needs a value: %s", option->name,
                                   value_forms(option->type).text);
    }
    if (optopt)
        return command_usage_error(command, "%s has no option '-%c'", command->name, optopt);

    struct help_guess guess = {.typed = word + strspn(word, "-")};
    for (const struct option *option = parser->long_options; option->name; option++)
        help_guess_offer(&guess, option->name);
    if (guess.best)
        return command_usage_error(command, "%s has no option '%s'. Did you mean '--%s'?",
                                   command->name, word, guess.best);
    return command_usage_error(command, "%s has no option '%s'", command->name, word);
}

/* `option` is NULL for an operand. Returns 0 or the usage status. */
static int take_value(const struct command *command, const char *option,
                      const struct value_type *type, const char *text, struct value *value)
{
    const int error = value_parse(type, text, value);
    if (!error)
        return 0;
    return command_usage_error(command, "%s%s: '%.80s' %s. Give %s", option ? "--" : "",
                               option ? option : command->name, text, value_fault(error),
                               value_forms(type).text);
}

static int take_list(struct invocation *invocation, const struct command_option *option,
                     const char *text, struct value *list)
{
    char *rest = arena_string(&invocation->arena, text);
    struct value *last = list;
    int status = 0;

    while (last->next)
        last = (struct value *)last->next;
    while (rest && !status) {
        struct value *item = last->given ? arena_array(&invocation->arena, 1, sizeof(*item)) : last;
        if (invocation->arena.failed)
            return command_fail("out of memory");
        const char *word = strsep(&rest, ",");
        status = take_value(invocation->command, option->name, option->type,
                            word + strspn(word, " "), item);
        if (item != last)
            last->next = item;
        last = item;
    }
    return status;
}

static int take_option(struct invocation *invocation, const struct command_option *option,
                       const char *text, struct value *value)
{
    if (!option->type) {
        value->given = true;
        return 0;
    }
    if (strcmp(text, "--") == 0)
        return command_usage_error(invocation->command, "--%s needs a value: %s", option->name,
                                   value_forms(option->type).text);
    if (option->list)
        return take_list(invocation, option, text, value);
    if (value->given && strcmp(value->text, text) != 0)
        command_note("--%s takes one value, so '%.80s' replaces '%.80s'", option->name, text,
                     value->text);
    return take_value(invocation->command, option->name, option->type, text, value);
}

static bool command_has_option(const struct command *command, const char *name)
{
    for (size_t i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++)
        if (strcmp(command->options[i].name, name) == 0)
            return true;
    return false;
}

static int take_operands(struct invocation *invocation, char **words)
{
    const struct command *command = invocation->command;

    if (command->takes_rest) {
        invocation->rest = words;
        return *words ? 0 : command_usage_error(command, "%s needs a command", command->name);
    }
    for (size_t i = 0; i < COMMAND_OPERANDS_MAX && command->operands[i].type; i++) {
        const struct command_operand *operand = &command->operands[i];
        int status = 0;
        if (*words)
            status = take_value(command, NULL, operand->type, *words++, &invocation->operands[i]);
        else if (!operand->optional)
            status = command_usage_error(command, "%s needs %s", command->name,
                                         value_forms(operand->type).text);
        if (status)
            return status;
    }
    if (*words)
        return command_usage_error(
            command, "unexpected argument '%s'. %s with spaces needs quotes", *words,
            command_has_option(command, "name") ? "To choose a program, use --name. A value"
                                                : "A value");
    return 0;
}

bool parser_read(struct invocation *invocation, int argc, char **argv, int *status)
{
    const struct command *command = invocation->command;
    struct parser parser;
    const struct value *common = &parser.values[COMMAND_OPTIONS_MAX];

    parser_init(&parser, command);
    if (invocation->socket)
        parser.values[COMMAND_OPTIONS_MAX + COMMON_SOCKET] =
            (struct value){.given = true, .text = invocation->socket};
    *status = EXIT_SUCCESS;
    optind = 0;
    for (int key;
         (key = getopt_long(argc, argv, parser.letters, parser.long_options, NULL)) >= 0;) {
        const int slot = parser_find(&parser, key);
        if (slot < 0)
            *status = parser_reject(&parser, argv[optind - 1]);
        else
            *status = take_option(invocation, parser.slots[slot], optarg, &parser.values[slot]);

        if (common[COMMON_HELP].given)
            help_print_command(command);
        if (*status || common[COMMON_HELP].given)
            return false;
    }

    memcpy(invocation->options, parser.values, sizeof(invocation->options));
    invocation->json |= common[COMMON_JSON].given;
    if (common[COMMON_SOCKET].given)
        invocation->socket = common[COMMON_SOCKET].text;
    if (invocation->json && !command->json)
        *status = command_usage_error(command, "%s has no option '--json'", command->name);
    else
        *status = take_operands(invocation, argv + optind);
    return !*status;
}
