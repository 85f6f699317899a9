/* The test's side of the conversation with an actor. The program itself is in actor/. */
#include "tests/support/internal.h"

#include <errno.h>
#include <unistd.h>

struct process *actor_spawnv(const char *const argv[])
{
    struct process *actor = driver_startv(argv);
    child_of(actor)->ending = ENDING_CLOSE_INPUT;
    return actor;
}

static struct process *start_with_device(const char *program)
{
    struct process *actor = actor_spawn(program);
    actor_do(actor, "device");
    return actor;
}

struct process *actor_start(void)
{
    return start_with_device(ACTOR);
}

struct process *actor_start_as(const char *name)
{
    const char *link = harness_path(name);
    if (symlink(ACTOR, link) < 0 && errno != EEXIST)
        harness_fail("cannot make %s: %s", link, strerror(errno));
    return start_with_device(link);
}

void actor_send(struct process *actor, const char *command, ...)
{
    FORMAT_ARGUMENTS(line, command);
    process_write(actor, harness_format("%s\n", line));
}

/* Passes over what drivers and other layers print. Returns NULL if no reply has come yet. */
static const char *take_reply(struct process *actor)
{
    size_t *replied = &child_of(actor)->replied;
    const char *output = process_output(actor);
    for (const char *end; (end = strchr(output + *replied, '\n'));) {
        const char *line = output + *replied;
        *replied = end + 1 - output;
        if (strncmp(line, "ok\n", 3) == 0 || strncmp(line, "ok ", 3) == 0 ||
            strncmp(line, "error ", 6) == 0)
            return harness_format("%.*s", (int)(end - line), line);
    }
    return NULL;
}

const char *actor_reply(struct process *actor)
{
    struct patience patience = patience_begin(4 * HARNESS_PATIENCE_MS);
    for (;;) {
        bool ended = process_has_ended(actor);
        const char *reply = take_reply(actor);
        if (reply)
            return reply;
        if (ended || !patience_pause(&patience)) {
            process_describe(actor);
            harness_fail("the actor did not reply");
        }
    }
}

const char *actor_do(struct process *actor, const char *command, ...)
{
    FORMAT_ARGUMENTS(line, command);
    actor_send(actor, "%s", line);
    const char *reply = actor_reply(actor);
    if (strncmp(reply, "ok", 2) != 0) {
        process_describe(actor);
        harness_fail("the actor could not do \"%s\"", line);
    }
    return reply + (reply[2] ? 3 : 2);
}

void actor_share(struct process *from, const char *label, struct process *to)
{
    const char *path = harness_path("handover");
    actor_send(to, "import %s %s", label, path);
    actor_do(from, "export %s %s", label, path);
    const char *reply = actor_reply(to);
    if (strncmp(reply, "ok", 2) != 0)
        harness_fail("the import of %s gave: %s", label, reply);
}

void actor_finish(struct process *actor)
{
    process_close_input(actor);
    assert_status(actor, 0);
}
