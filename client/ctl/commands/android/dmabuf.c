/* The table of `dmabuf_dump`, with dma-bufs and all other shareable memory for its buffers. */
#include "client/ctl/commands/android/android.h"
#include "client/ctl/views/gpu_memory.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/map.h"
#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define UNKNOWN "<unknown>"

enum {
    KB = 1024
};

struct holder {
    const Wire__Process *process;
    Wire__Reply *reply; /* its buffers, in order of inode */
    uint64_t rss, pss;
};

struct dump {
    const Wire__Snapshot *snapshot;
    struct holder *holders;
    size_t holder_count;
    struct map counted; /* the buffers that are in `total`, however many processes list them */
    uint64_t total, rss, pss;
    uint64_t unheld; /* what no process holds, as far as is known */
    uint64_t denied, omitted;
};

static int compare_buffers(const void *a, const void *b)
{
    const Wire__Object *left = *(Wire__Object *const *)a;
    const Wire__Object *right = *(Wire__Object *const *)b;
    const int order = compare_u64(left->inode, right->inode);
    return order ? order : compare_u64(left->object, right->object);
}

/* Takes over `reply`. Returns false without memory. */
static bool dump_add(struct dump *dump, const Wire__Process *process, Wire__Reply *reply)
{
    Wire__Objects *buffers = reply->objects;

    if (!buffers->n_objects) {
        connection_reply_free(reply);
        return true;
    }
    struct holder *holder = &dump->holders[dump->holder_count++];
    *holder = (struct holder){.process = process, .reply = reply};
    qsort(buffers->objects, buffers->n_objects, sizeof(*buffers->objects), compare_buffers);
    for (size_t i = 0; i < buffers->n_objects; i++) {
        const Wire__Object *buffer = buffers->objects[i];
        holder->rss += buffer->size;
        holder->pss += buffer->pss;
        dump->total += map_find(&dump->counted, buffer->object) ? 0 : buffer->object_size;
        if (!map_obtain(&dump->counted, buffer->object, sizeof(struct map_entry)))
            return false;
    }
    dump->omitted += buffers->omitted;
    dump->rss += holder->rss;
    dump->pss += holder->pss;
    return true;
}

/* With `pid` 0, asks about every process that has something to show. */
static int dump_collect(struct dump *dump, struct connection *connection, uint32_t pid)
{
    bool found = false;

    for (size_t i = 0; i < dump->snapshot->n_processes; i++) {
        const Wire__Process *process = dump->snapshot->processes[i];
        if (pid ? process->pid != pid : !process->usage->shareable_pss && !process->usage->shared)
            continue;
        found = true;

        Wire__Reply *reply;
        const int error = query_objects(connection, process->pid, 0, true, &reply);
        if (!error && !dump_add(dump, process, reply))
            return command_fail("out of memory");
        if (error && (pid || (error != -EACCES && error != -ESRCH)))
            return command_fail("%s", connection_error(connection));
        dump->denied += error == -EACCES;
    }
    if (pid && !found)
        return command_fail(
            "process %" PRIu32
            " has no Vulkan device or GPU memory. 'vkmemctl top' lists those that do",
            pid);
    return EXIT_SUCCESS;
}

/*
 * The kernel's name for the exporter, or else the GPU's driver. Only the first word, since scripts
 * split the columns at spaces.
 */
static struct formatted dump_exporter(const struct dump *dump, const Wire__Object *buffer)
{
    const Wire__Gpu *gpu =
        *buffer->exporter ? NULL : snapshot_find_gpu(dump->snapshot, buffer->gpu);
    struct formatted word;

    text_clean(word.text, sizeof(word.text), gpu ? gpu->driver : buffer->exporter);
    word.text[strcspn(word.text, " ")] = '\0';
    return word;
}

static void put_buffer(struct emitter *out, const Wire__Object *buffer, const struct dump *dump)
{
    emitter_text(out, "name", buffer->name);
    emitter_number(out, "rss", buffer->size, true);
    emitter_number(out, "pss", buffer->pss, true);
    emitter_number(out, "nr_procs", buffer->n_holders, true);
    emitter_number(out, "inode", buffer->inode, buffer->inode);
    emitter_text(out, "exporter", dump_exporter(dump, buffer).text);
    emitter_boolean(out, "sampled", buffer->sampled, true);
}

static void put_holder(struct emitter *out, struct holder holder, const struct dump *dump)
{
    const Wire__Objects *buffers = holder.reply->objects;

    emitter_number(out, "pid", holder.process->pid, true);
    emitter_text(out, "name", holder.process->name);
    emitter_number(out, "rss", holder.rss, true);
    emitter_number(out, "pss", holder.pss, true);
    EMITTER_OBJECTS(out, "buffers", buffers->objects, buffers->n_objects, put_buffer, dump);
}

static void put_unheld(struct emitter *out, const Wire__UnheldGroup *group)
{
    emitter_text(out, "name", group->name);
    emitter_number(out, "rss", group->size, true);
    emitter_number(out, "count", group->count, true);
    emitter_text(out, "exporter", group->exporter);
}

static int dump_print_json(const struct dump *dump)
{
    const Wire__Unheld *unheld = dump->snapshot->unheld;
    struct emitter document = emitter_begin(), *out = &document;

    EMITTER_OBJECTS(out, "processes", dump->holders, dump->holder_count, put_holder, dump);
    if (unheld)
        EMITTER_OBJECTS(out, "kernel_buffers", unheld->groups, unheld->n_groups, put_unheld);
    else
        emitter_null(out, "kernel_buffers");
    emitter_number(out, "total", dump->total + dump->unheld, true);
    emitter_number(out, "kernel_rss", dump->unheld, unheld);
    emitter_number(out, "userspace_rss", dump->rss, true);
    emitter_number(out, "userspace_pss", dump->pss, true);
    emitter_number(out, "hidden_processes", dump->denied, true);
    return command_print_json(out);
}

static const char *or_unknown(const char *text)
{
    return *text ? text : UNKNOWN;
}

static void holder_print(const struct dump *dump, const struct holder *holder)
{
    const Wire__Objects *buffers = holder->reply->objects;

    printf("%16s:%-5" PRIu32 "\n", or_unknown(holder->process->name), holder->process->pid);
    printf("%22s %16s %16s %16s %16s %22s\n", "Name", "Rss", "Pss", "nr_procs", "Inode",
           "Exporter");
    for (size_t i = 0; i < buffers->n_objects; i++) {
        const Wire__Object *buffer = buffers->objects[i];
        const struct formatted exporter = dump_exporter(dump, buffer);
        printf("%22s %13" PRIu64 " kB %13" PRIu64 " kB %16zu %16" PRIu64 " %22s\n",
               or_unknown(buffer->name), buffer->size / KB, buffer->pss / KB, buffer->n_holders,
               buffer->inode, or_unknown(exporter.text));
    }
    printf("%22s %13" PRIu64 " kB %13" PRIu64 " kB %16s\n", "PROCESS TOTAL", holder->rss / KB,
           holder->pss / KB, "");
    puts("----------------------");
}

/* Android has no such table, so it goes to standard error. */
static void unheld_note(const Wire__Snapshot *snapshot)
{
    if (!snapshot->unheld) {
        command_note("kernel_rss is unknown, and is left out of the total: %s",
                     gpu_memory_why_unheld_is_unknown(snapshot));
        return;
    }
    for (size_t i = 0; i < snapshot->unheld->n_groups; i++) {
        const Wire__UnheldGroup *group = snapshot->unheld->groups[i];
        command_note("in no process: %" PRIu64 " kB in %s, exporter %s, name %s", group->size / KB,
                     format_plural(group->count, "buffer", "buffers").text,
                     or_unknown(group->exporter), or_unknown(group->name));
    }
}

static int dump_print(const struct dump *dump)
{
    for (size_t i = 0; i < dump->holder_count; i++)
        holder_print(dump, &dump->holders[i]);
    printf("dmabuf total: %" PRIu64 " kB kernel_rss: %" PRIu64 " kB userspace_rss: %" PRIu64
           " kB userspace_pss: %" PRIu64 " kB\n",
           (dump->total + dump->unheld) / KB, dump->unheld / KB, dump->rss / KB, dump->pss / KB);
    fflush(stdout);
    unheld_note(dump->snapshot);
    return EXIT_SUCCESS;
}

int dmabuf_print(const struct invocation *invocation, const Wire__Snapshot *snapshot,
                 const struct value *pid)
{
    if (pid->given && !pid->number)
        return command_usage_error(invocation->command,
                                   "dmabuf has no PID 0. Give none to see all");

    struct dump dump = {.snapshot = snapshot,
                        .unheld = snapshot->unheld ? snapshot->unheld->size : 0};
    dump.holders = calloc(snapshot->n_processes + 1, sizeof(*dump.holders));
    if (!dump.holders)
        return command_fail("out of memory");

    map_init(&dump.counted);
    int status = dump_collect(&dump, invocation->connection, (uint32_t)pid->number);
    map_clear(&dump.counted);
    if (!status)
        status = invocation->json ? dump_print_json(&dump) : dump_print(&dump);
    if (!status && dump.denied)
        command_fail("left out %s of other users, which only root and the vkmem group may see",
                     format_plural(dump.denied, "process", "processes").text);
    if (!status && dump.omitted)
        command_fail("left out the smallest %s, past the limit of one answer",
                     format_plural(dump.omitted, "buffer", "buffers").text);

    for (size_t i = 0; i < dump.holder_count; i++)
        connection_reply_free(dump.holders[i].reply);
    free(dump.holders);
    return status;
}
