#include "tests/support/actor/actor.h"

#include "common/quantity.h"

#include <stdarg.h>

static const struct {
    const char *name;
    command *run;
    unsigned required; /* words after the name */
    const char *arguments;
    const char *help;
} commands[] = {
    {"device", device_create, 0,
     "[gpu=N] [vulkan1.0] [sibling] [present] [sparse] [callbacks=N] [messenger] [bindings]",
     "Makes an instance, unless `sibling`, and a device; replies with its number. The last\n"
     "    three ask for report callbacks, a messenger and the address-binding feature."},
    {"use", device_use, 1, "NUMBER", "Makes another device the current one."},
    {"destroy", device_destroy, 0, "[tidy] [instance]",
     "Destroys the device, freeing nothing unless `tidy`. With `instance`, wrongly\n    destroys "
     "only that."},
    {"describe", device_describe, 0, "", "Prints the GPU's name, heaps and extensions."},
    {"locate", device_locate, 1, "FUNCTION", "Replies with the library that a function lies in."},
    {"allocate", memory_allocate, 2, "LABEL SIZE [exportable] [heap=N]",
     "Replies with the handle."},
    {"fill", memory_fill, 3, "LABEL COUNT SIZE [exportable] [heap=N]", "Allocates many."},
    {"host", memory_wrap_host, 2, "LABEL SIZE", "Imports host memory."},
    {"export", memory_export, 1, "LABEL [PATH]",
     "Exports a descriptor, and hands it to the actor that imports from PATH."},
    {"import", memory_import, 2, "LABEL PATH", "Waits for an export to PATH, and imports it."},
    {"fail", memory_fail, 1, "SIZE [count=N] [heap=N] [abort]",
     "Makes allocations that must fail; replies with the result, or aborts at once."},
    {"storm", memory_storm, 2, "COUNT SIZE [threads=N] [forks=N]",
     "Allocates and frees COUNT times on each thread, and for as long as the forks take;\n"
     "    replies with the number of allocations, and the CPU and wall time in nanoseconds."},
    {"buffer", resource_buffer, 4, "LABEL SIZE MEMORY OFFSET",
     "Makes and binds a buffer; replies with its GPU address, or 0x0."},
    {"image", resource_image, 4, "LABEL WIDTH MEMORY OFFSET", "Makes and binds a square image."},
    {"sparse", resource_sparse, 3, "LABEL PAGES MEMORY",
     "Makes a sparse buffer, given `sparse`; unbinds all of it, and binds each page."},
    {"pipeline", resource_pipeline, 1, "LABEL", "Compiles a compute pipeline."},
    {"command-pool", resource_command_pool, 1, "LABEL", "Makes one, and records a buffer in it."},
    {"descriptor-pool", resource_descriptor_pool, 1, "LABEL", "Makes one."},
    {"query-pool", resource_query_pool, 1, "LABEL", "Makes one."},
    {"swapchain", resource_swapchain, 2, "LABEL WIDTH",
     "Makes a square one with no window, given `present`. Names its images LABEL, and\n"
     "    replies with their number."},
    {"name", object_name, 1, "LABEL TEXT", "Sets a debug name. TEXT may hold \\xNN."},
    {"free", object_free, 1, "LABEL", "Frees or destroys all objects with the label."},
    {"clock", process_clock, 0, "", "Replies with CLOCK_MONOTONIC in nanoseconds."},
    {"sleep", process_sleep, 1, "MILLISECONDS", "Waits."},
    {"fork", process_fork, 0, "", "Replies with the pid of a child that lives until input ends."},
    {"reopen", process_reopen, 0, "", "Closes all descriptors, and opens sockets in their place."},
    {"inspect", process_inspect, 0, "", "Fails if those have been written to, read or closed."},
    {"signal", process_take_signal, 0, "",
     "Blocks SIGUSR1, raises it and takes it. It dies if another thread takes it first."},
    {"exec", process_exec, 1, "PROGRAM [ARGUMENT]...", "Does not reply."},
    {"abort", process_abort, 0, "", "Does not reply."},
    {"quit", process_quit, 0, "[STATUS]", "Exits without freeing or destroying anything."},
    {"atexit", process_exit_late, 0, "", "Has an exit handler free and destroy everything."},
};

static void print_help(void)
{
    puts("Usage: actor [COMMAND | -]...\n\n"
         "Carries out each COMMAND, and those on standard input for `-` or with no arguments.\n"
         "It answers each with a line that starts with \"ok\" or \"error\"; an error in an\n"
         "argument's command ends it with status 1. A command that needs a device makes one.\n"
         "At the end it frees and destroys everything.\n\n"
         "Example: actor 'allocate a 64M' 'name a Shadow map' 'sleep 5000'\n");
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
        printf("%s %s\n    %s\n", commands[i].name, commands[i].arguments, commands[i].help);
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
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (strcmp(commands[i].name, name) != 0)
            continue;
        if (count < commands[i].required)
            die("usage: %s %s", name, commands[i].arguments);
        return commands[i].run(call);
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
        else
            succeeded = perform(argv[i]);
    }
    device_destroy_all();
    return succeeded ? 0 : 1;
}
