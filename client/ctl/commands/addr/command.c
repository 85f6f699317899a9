/* vkmemctl addr: what lies, or lay, at a GPU address; or a process's whole map. */
#include "client/ctl/input/command.h"
#include "client/ctl/commands/addr/answer.h"
#include "client/ctl/commands/addr/kernel_log.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/emitter.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <strings.h>

enum {
    TARGET,
    ADDRESS
};

enum {
    PAGE_SIZE = 4096,
    FAULTS_MAX = 4096,
    LINE_SIZE = 4096,
};

/* An old daemon takes a request for every map as one for pid 0. */
static const char *addr_reason(const struct invocation *invocation,
                               const Wire__AddressRequest *body, int error)
{
    return body->everywhere && error == -ESRCH
               ? "this vkmemd is too old to search every map; restart it, or give a pid"
               : connection_error(invocation->connection);
}

static int addr_show(const struct invocation *invocation, Wire__AddressRequest *body)
{
    SCOPED_REPLY(reply);
    const int error = connection_ask(invocation->connection, &body->base, &reply);

    if (error)
        return command_fail("%s", addr_reason(invocation, body, error));
    if (!invocation->json)
        return answer_print(reply->addresses, body) ? command_fail("out of memory") : EXIT_SUCCESS;

    struct emitter out = emitter_begin();
    answer_put_json(&out, reply->addresses, body);
    return command_print_json(&out);
}

/* ---- One process ---- */

/* The latest map that a process of that name left, unless a live one has the name too; or 0. */
static uint32_t find_ended(const Wire__Addresses *addresses, const struct value *wanted)
{
    const Wire__AddressMap *best = NULL;

    for (size_t i = addresses->n_maps; i-- > 0;) {
        const Wire__AddressMap *map = addresses->maps[i];
        if (!process_matches(wanted, map->pid, map->name, ""))
            continue;
        if (!map->ended)
            return 0;
        if (!best || strcasecmp(map->name, wanted->text) == 0 ||
            strcasecmp(best->name, wanted->text) != 0)
            best = map;
    }
    return best ? best->pid : 0;
}

/* A fault usually ends its program, so a name must find the dead as well. */
static int addr_find_process(const struct invocation *invocation, const struct value *wanted,
                             uint32_t *pid)
{
    Wire__AddressRequest body = WIRE__ADDRESS_REQUEST__INIT;
    SCOPED_REPLY(reply);

    body.everywhere = true;
    *pid = 0;
    if (wanted->number == VALUE_NAMED &&
        connection_ask(invocation->connection, &body.base, &reply) == 0)
        *pid = find_ended(reply->addresses, wanted);
    return *pid ? 0 : process_find(invocation, wanted, pid);
}

/* ---- The kernel's log ---- */

struct search {
    const struct invocation *invocation;
    struct seen {
        struct fault fault;
        uint64_t count;
        struct emitter members; /* of its JSON, but for the count */
    } seen[FAULTS_MAX];
    size_t count;
};

static bool is_same_fault(const struct fault *a, const struct fault *b)
{
    return a->address / PAGE_SIZE == b->address / PAGE_SIZE && a->pid == b->pid &&
           strcmp(a->pci, b->pci) == 0;
}

static void print_heading(const struct fault *fault, bool first)
{
    printf("%s== Fault at 0x%" PRIx64, first ? "" : "\n", fault->address);
    if (*fault->pci)
        printf(" on %s", fault->pci);
    if (fault->pid)
        printf(", by process %" PRIu32 " (%s)", fault->pid, fault->process);
    putchar('\n');
}

/* One map that is missing or another user's does not stop the rest. Returns the exit status. */
static int search_explain(struct search *search, struct fault *fault)
{
    Wire__AddressRequest body = WIRE__ADDRESS_REQUEST__INIT;
    Wire__Addresses nothing = WIRE__ADDRESSES__INIT;
    SCOPED_REPLY(reply);

    body.pid = fault->pid;
    body.everywhere = !fault->pid;
    body.lookup = true;
    body.address = fault->address;
    body.page_size = PAGE_SIZE;
    body.pci = fault->pci;
    const int error = connection_ask(search->invocation->connection, &body.base, &reply);
    const char *reason = error ? addr_reason(search->invocation, &body, error) : "";
    if (error && error != -ESRCH && error != -EACCES && error != -EOPNOTSUPP)
        return command_fail("%s", reason);

    if (search->invocation->json) {
        struct emitter *out = &search->seen[search->count - 1].members;
        emitter_hex(out, "address", fault->address);
        emitter_text(out, "pci", fault->pci);
        emitter_number(out, "pid", fault->pid, fault->pid);
        emitter_text(out, "process", fault->process);
        emitter_text(out, "error", reason);
        answer_put_json(out, error ? &nothing : reply->addresses, &body);
    } else {
        print_heading(fault, search->count == 1);
        if (error)
            printf("It cannot be looked up: %s.\n", reason);
        else
            answer_print(reply->addresses, &body);
    }
    return command_flush() ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int search_take(struct search *search, struct fault *fault)
{
    for (size_t i = search->count; i-- > 0;) {
        if (is_same_fault(&search->seen[i].fault, fault)) {
            search->seen[i].count++;
            return EXIT_SUCCESS;
        }
    }
    if (search->count == FAULTS_MAX)
        return command_fail("the log has over %d distinct faults; give a part of it, as with "
                            "'dmesg | tail -n 100'",
                            FAULTS_MAX);
    search->seen[search->count++] = (struct seen){.fault = *fault, .count = 1};
    return search_explain(search, fault);
}

static int search_end(struct search *search, int status)
{
    if (!search->invocation->json) {
        if (!search->count && !status)
            puts(
                "The log tells of no GPU page fault from amdgpu, RADV, NVIDIA, msm, xe, panthor or "
                "panfrost.");
        return status;
    }
    struct emitter out = emitter_begin();
    emitter_open(&out, "faults", '[');
    for (size_t i = 0; i < search->count; i++) {
        emitter_open(&out, NULL, '{');
        emitter_splice(&out, &search->seen[i].members);
        emitter_number(&out, "count", search->seen[i].count, true);
        emitter_close(&out, '}');
    }
    emitter_close(&out, ']');
    if (!status)
        return command_print_json(&out);
    free(out.text);
    return status;
}

/* Each fault is explained as its line arrives, so that this can follow `dmesg -w`. */
static int addr_read_log(const struct invocation *invocation)
{
    struct search *search = calloc(1, sizeof(*search));
    struct kernel_log log;
    struct fault fault;
    char line[LINE_SIZE];
    int status = EXIT_SUCCESS;

    if (!search || kernel_log_init(&log) < 0) {
        free(search);
        return command_fail("out of memory");
    }
    search->invocation = invocation;
    while (!status && fgets(line, sizeof(line), stdin))
        if (kernel_log_read(&log, line, &fault))
            status = search_take(search, &fault);
    if (!status && ferror(stdin))
        status = command_fail("cannot read standard input: %s", strerror(errno));

    status = search_end(search, status);
    kernel_log_clear(&log);
    free(search);
    return status;
}

/* ---- The command ---- */

static bool is_address(const char *text)
{
    return strncasecmp(text, "0x", 2) == 0;
}

static int parse_target(const char *text, uint64_t *number)
{
    if (strcmp(text, "-") == 0)
        return 0;
    return (is_address(text) ? &value_address : &value_process)->parse(text, number);
}

static const struct value_type value_target = {
    .name = "PROCESS",
    .forms = "a process id or name; or by itself a hexadecimal address after 0x, or -",
    .parse = parse_target,
};

static int addr_run(const struct invocation *invocation)
{
    const struct value *target = &invocation->operands[TARGET];
    const struct value *address = &invocation->operands[ADDRESS];
    const bool from_log = strcmp(target->text, "-") == 0;
    Wire__AddressRequest body = WIRE__ADDRESS_REQUEST__INIT;

    if (address->given && (from_log || is_address(target->text)))
        return command_usage_error(invocation->command, "'%.80s' takes no ADDRESS after it",
                                   target->text);
    if (from_log)
        return addr_read_log(invocation);
    if (is_address(target->text)) {
        body.everywhere = body.lookup = true;
        body.address = target->number;
        body.page_size = PAGE_SIZE;
        return addr_show(invocation, &body);
    }
    body.lookup = address->given;
    body.address = address->number;
    return addr_find_process(invocation, target, &body.pid) ?: addr_show(invocation, &body);
}

const struct command command_addr = {
    .name = "addr",
    .summary = "Say what lies, or lay, at a GPU address",
    .usage = "[OPTION]... - | 0xADDRESS | PROCESS [ADDRESS]",
    .description = "Explains a GPU page fault. With -, reads the kernel's log from standard input\n"
                   "and shows what is in each faulting page. With an address alone, shows what is\n"
                   "in its page in every process. With a PROCESS, looks up that very byte, or\n"
                   "lists the whole map. The map of a process that died is kept for 15 minutes.",
    .example = "sudo dmesg | vkmemctl addr -\nvkmemctl addr 0x800100203000\n"
               "vkmemctl addr 4242 0x800100203010",
    .operands = {[TARGET] = {&value_target}, [ADDRESS] = {&value_address, .optional = true}},
    .json = true,
    .run = addr_run,
};
