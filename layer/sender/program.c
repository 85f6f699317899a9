#include "layer/sender/program.h"

#include "common/hash.h"
#include "common/naming.h"
#include "common/proc.h"
#include "layer/base/budget.h"
#include "layer/sender/link.h"
#include "layer/sender/outage.h"
#include "proto/address.h"
#include "proto/frame.h"
#include "proto/mark.h"
#include "proto/outage.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    TOKENS_MAX = 8,
    /* Chromium ends a GPU process that takes longer to start. */
    SANDBOX_PATIENCE_S = 30,
};

static struct {
    uint64_t token, started, mark;
    int64_t clock_offset;
    bool has_sandbox;
    uint64_t sandbox_due; /* 0 once there is no need to wait for it */
    char command[NAMING_COMMAND_SIZE];
    char name[NAME_SIZE], application[NAME_SIZE], engine[NAME_SIZE];
    uint64_t tokens[TOKENS_MAX];
    size_t token_count;
    char address[NAME_SIZE];
} program;

void program_init(void)
{
    program.token = program.started = 0;
    link_drop_reserved();
    outage_forget();
    budget_init();
}

/*
 * /proc tells of the namespace that our children would get. That is our own, unless we have
 * called unshare() since, which its two links then show.
 */
static int64_t clock_offset_read(void)
{
    const int64_t offset = proc_read_clock_offset(0);
    struct stat own;
    struct stat children;
    if (offset && stat("/proc/self/ns/time", &own) == 0 &&
        stat("/proc/self/ns/time_for_children", &children) == 0 && own.st_ino != children.st_ino)
        return 0;
    return offset;
}

static bool has_argument(const char *argument)
{
    const size_t length = strlen(argument);

    for (const char *at = program.command; (at = strstr(at, argument)); at += length)
        if (at > program.command && at[-1] == ' ' && (at[length] == ' ' || !at[length]))
            return true;
    return false;
}

static void program_read_names(void)
{
    char name[NAME_SIZE];

    naming_read_name(name, sizeof(name), "/proc/self");
    if (name[0]) {
        memcpy(program.name, name, NAME_SIZE);
        naming_read_command(program.command, sizeof(program.command), "/proc/self");
    } else if (!program.name[0]) {
        snprintf(program.name, sizeof(program.name), "%s", program_invocation_short_name);
    }
}

/* Hexadecimal numbers, separated by colons. Returns how many. */
static size_t numbers_read(const char *variable, uint64_t numbers[TOKENS_MAX])
{
    const char *text = secure_getenv(variable);
    size_t count = 0;

    while (text && *text && count < TOKENS_MAX) {
        numbers[count++] = strtoull(text, NULL, 16);
        text = strchr(text, ':');
        text = text ? text + 1 : NULL;
    }
    return count;
}

static void program_read_tokens(void)
{
    uint64_t tables[TOKENS_MAX];
    struct rlimit limit;

    const bool marked = getrlimit(MARK_RESOURCE, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    program.mark = marked ? limit.rlim_cur : 0;
    program.token_count = numbers_read("VKMEM_RUN", program.tokens);

    const size_t table_count = numbers_read(OUTAGE_VARIABLE, tables);
    for (size_t i = 0; i < table_count; i++)
        outage_attach(tables[i], program.tokens, program.token_count);
}

static void program_begin(void)
{
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);

    if (getrandom(&program.token, sizeof(program.token), GRND_NONBLOCK) < 0)
        program.token = hash_mix(now, (uint64_t)getpid());
    program.token |= 1;
    program.clock_offset = clock_offset_read();
    program.has_sandbox = has_argument("--type=gpu-process") && !has_argument("--no-sandbox") &&
                          !has_argument("--disable-gpu-sandbox");
    program.sandbox_due = program.has_sandbox ? now + SANDBOX_PATIENCE_S * NS_PER_S : 0;
}

bool program_is_measured(void)
{
    return program.token_count > 0 || (program.mark && mark_of_token(program.mark) == program.mark);
}

void program_set_unsent(bool unsent)
{
    outage_set(unsent, program.name);
}

bool program_has_sandbox(void)
{
    return program.has_sandbox;
}

/* The seccomp mode cannot tell, since a container has a filter of its own. A refused socket can. */
bool program_awaits_sandbox(void)
{
    if (!program.sandbox_due)
        return false;
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if ((fd < 0 && (errno == EPERM || errno == EACCES)) ||
        clock_ns(CLOCK_MONOTONIC) >= program.sandbox_due)
        program.sandbox_due = 0;
    if (fd >= 0)
        close(fd);
    return program.sandbox_due != 0;
}

static void program_read(const struct instance *instance)
{
    program_read_names();
    if (!program.token)
        program_begin();
    program_read_tokens();
    memcpy(program.application, instance->application, NAME_SIZE);
    memcpy(program.engine, instance->engine, NAME_SIZE);

    const char *address = address_from_environment();
    snprintf(program.address, sizeof(program.address), "%s", address ? address : "");
}

void program_connect_ahead(const struct instance *instance)
{
    program_read(instance);
    link_reserve(program_daemon_address());
}

void program_describe(const struct instance *instance)
{
    program_read(instance);
    if (!program.started)
        program.started = clock_ns(CLOCK_MONOTONIC);
}

const char *program_daemon_address(void)
{
    return program.address[0] ? program.address : NULL;
}

size_t program_encode_hello(uint8_t *out)
{
    Wire__Program described = WIRE__PROGRAM__INIT;
    described.token = program.token;
    described.name = program.name;
    described.command = program.command;
    described.application = program.application;
    described.engine = program.engine;
    described.started = program.started;
    described.clock_offset = program.clock_offset;
    described.mark = program.mark;
    /* Taking a stack opens files, and shows what a set-user-ID program keeps from its user. */
    described.takes_orders = !program.has_sandbox && !getauxval(AT_SECURE);
    described.watches = program.tokens;
    described.n_watches = program.token_count;

    Wire__Hello hello = WIRE__HELLO__INIT;
    hello.version = PROTOCOL_VERSION;
    hello.program = &described;

    Wire__Message message = WIRE__MESSAGE__INIT;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    return frame_pack(&message.base, out);
}
