#include "tests/support/actor/actor.h"

#include "common/quantity.h"

#include <stdarg.h>

static const struct command *const tables[] = {
    device_commands, memory_commands,  resource_commands,
    object_commands, process_commands, unwind_commands,
};

static void print_help(void)
{
    puts("Usage: actor [COMMAND | -]...\n\n"
         "Carries out each COMMAND, and those on standard input for `-` or with no arguments.\n"
         "It answers each with a line that starts with \"ok\" or \"error\"; an error in an\n"
         "argument's command ends it with status 1. A command that needs a device makes one.\n"
         "At the end it frees and destroys everything. It ignores options, so that its command\n"
         "line can look like another program's.\n\n"
         "Example: actor 'allocate a 64M' 'name a Shadow map' 'sleep 5000'\n");
    for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
        for (const struct command *command = tables[i]; command->name; command++)
            printf("%s %s\n    %s\n", command->name, command->arguments, command->help);
}

void die(const char *format, ...)
{
    va_list list;
    va_start(list, format);
    fputs("actor: ", stderr);
    vfprintf(stderr, format, list);
    fputc('\n', stderr);
    va_end(list);
    _Exit(2);
}

void *allocate(size_t size)
{
    void *memory = calloc(1, size);
    if (!memory)
        die("out of memory");
    return memory;
}

void call_reply(struct call *call, const char *format, ...)
{
    va_list list;
    va_start(list, format);
    vsnprintf(call->reply, sizeof(call->reply), format, list);
    va_end(list);
}

static uint64_t parse_number(const char *text)
{
    uint64_t number;
    if (quantity_parse_size(text, &number) < 0)
        die("\"%s\" is not a number such as " QUANTITY_SIZE_FORMS, text);
    return number;
}

uint64_t call_number(const struct call *call, unsigned index)
{
    return parse_number(call->words[index]);
}

bool call_flag(const struct call *call, const char *name)
{
    for (char *const *word = call->words; *word; word++)
        if (strcmp(*word, name) == 0)
            return true;
    return false;
}

uint64_t call_option(const struct call *call, const char *name, uint64_t otherwise)
{
    size_t length = strlen(name);
    for (char *const *word = call->words; *word; word++)
        if (strncmp(*word, name, length) == 0 && (*word)[length] == '=')
            return parse_number(*word + length + 1);
    return otherwise;
}

static VkResult dispatch(const char *name, struct call *call, unsigned count)
{
    for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
        for (const struct command *command = tables[i]; command->name; command++) {
            if (strcmp(command->name, name) != 0)
                continue;
            if (count < command->required)
                die("usage: %s %s", name, command->arguments);
            return command->run(call);
        }
    }
    die("there is no command \"%s\"; try --help", name);
}

static bool perform(const char *line)
{
    char copy[4096], *rest;
    snprintf(copy, sizeof(copy), "%s", line);
    const char *name = strtok_r(copy, " ", &rest);
    if (!name)
        return true;

    struct call call = {.line = line + (rest - copy)};
    unsigned count = 0;
    while (count < MAX_WORDS && (call.words[count] = strtok_r(NULL, " ", &rest)))
        count++;
    VkResult result = dispatch(name, &call, count);
    if (result == VK_SUCCESS)
        printf("ok%s%s\n", *call.reply ? " " : "", call.reply);
    else
        printf("error %d\n", result);
    return result == VK_SUCCESS;
}

static void perform_input(void)
{
    char line[4096];
    while (fgets(line, sizeof(line), stdin)) {
        line[strcspn(line, "\n")] = '\0';
        perform(line);
    }
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--help") == 0) {
        print_help();
        return 0;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    bool succeeded = true;
    if (argc == 1)
        perform_input();
    for (int i = 1; i < argc && succeeded; i++) {
        if (strcmp(argv[i], "-") == 0)
            perform_input();
        else if (strncmp(argv[i], "--", 2) != 0)
            succeeded = perform(argv[i]);
    }
    device_destroy_all();
    return succeeded ? 0 : 1;
}
