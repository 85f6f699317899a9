#include "daemon/scanner/sources/saved_census.h"

#include "common/text.h"

#include <inttypes.h>
#include <string.h>
#include <sys/sysmacros.h>

/* The keys of fdinfo that are not about memory, and could tell something about the user. */
static const char *const private_keys[] = {"pos:", "flags:", "mnt_id:", "ino:", "drm-client-name:"};

/* ---- Writing ---- */

static void put_buffers(const char *word, const struct buffers *buffers)
{
    char exporter[4 * BUFFER_TEXT_SIZE];

    for (size_t i = 0; i < buffers->count; i++) {
        const struct buffer *buffer = &buffers->items[i];
        text_clean(exporter, sizeof(exporter), buffer->exporter);
        capture_put_lines("%s %" PRIu64 " %" PRIu64 " %u:%u %s", buffer->imported ? "import" : word,
                          buffer->inode, buffer->size, major(buffer->node), minor(buffer->node),
                          exporter);
    }
}

static void put_fdinfo(const char *text)
{
    for (const char *end; (end = strchr(text, '\n')); text = end + 1) {
        bool is_private = false;
        for (size_t i = 0; i < ARRAY_SIZE(private_keys); i++)
            is_private |= text_take(&text, private_keys[i]);
        if (!is_private)
            capture_put_lines("%.*s", (int)(end - text), text);
    }
}

static void put_client(const struct claim *claim)
{
    const struct client *client = claim->client;
    const struct handle_table *table = &client->table;

    capture_put_heading("client %" PRIu32 " %u:%u", claim->holder->pid, major(claim->node),
                        minor(claim->node));
    if (client->has_table)
        capture_put_lines("table %llu %llu %llu", table->private_bytes, table->dmabuf_bytes,
                          table->nameless_bytes);
    if (client->handles.overflowed || (client->has_table && !table->is_whole))
        capture_put_lines("incomplete");
    put_buffers("handle", &client->handles);
    if (client->text)
        put_fdinfo(client->text);
    else
        capture_put_lines("unread");
}

/* An empty client has no owner, but tells what kind of GPU it is on. */
static bool claim_stands_for_client(const struct claim *claim)
{
    const struct client *client = claim->client;

    return client->owner ? client->owner == claim->holder
                         : client->claims.next == &claim->client_link;
}

void saved_census_write(const struct census *census)
{
    map_for_each (struct holder, holder, &census->holders) {
        capture_put_heading("process %" PRIu32, holder->pid);
        capture_put_lines("started %" PRIu64, holder->identity.start_ticks);
        if (holder->incomplete || holder->buffers.overflowed)
            capture_put_lines("incomplete");
        put_buffers("dmabuf", &holder->buffers);
        list_for_each (struct claim, claim, &holder->claims, holder_link)
            if (claim_stands_for_client(claim))
                put_client(claim);
    }
    if (census->unheld_state == UNHELD(KNOWN)) {
        capture_put_heading("unheld buffers");
        put_buffers("dmabuf", &census->unheld);
    }
}

/* ---- Reading ---- */

static bool take_number(const char **text, uint64_t *number, uint64_t most)
{
    text_take(text, " ");
    return text_take_number(text, number) && *number <= most;
}

static bool take_node(const char **text, uint64_t *node)
{
    uint64_t major, minor;

    if (!take_number(text, &major, UINT16_MAX) || !text_take(text, ":") ||
        !take_number(text, &minor, UINT32_MAX))
        return false;
    *node = makedev((unsigned)major, (unsigned)minor);
    return true;
}

static bool take_buffer(struct buffers *list, const char *line, struct buffer buffer)
{
    if (!take_number(&line, &buffer.inode, UINT64_MAX) ||
        !take_number(&line, &buffer.size, BYTES_MAX) || !take_node(&line, &buffer.node))
        return false;
    text_take(&line, " ");
    memcpy(buffer.exporter, line, min_u64(strcspn(line, "\n"), sizeof(buffer.exporter) - 1));
    buffers_add(list, &buffer);
    return true;
}

static bool take_table(struct client *client, const char *line)
{
    uint64_t sums[3];

    for (size_t i = 0; i < ARRAY_SIZE(sums); i++)
        if (!take_number(&line, &sums[i], BYTES_MAX))
            return false;
    client->table = (struct handle_table){sums[0], sums[1], sums[2], .is_whole = true};
    client->has_table = true;
    return true;
}

uint32_t saved_census_pid(const struct capture_entry *entry)
{
    const char *rest = entry->subject;
    uint64_t pid;

    return strcmp(entry->kind, "process") == 0 && take_number(&rest, &pid, INT32_MAX) && !*rest
               ? (uint32_t)pid
               : 0;
}

static bool read_process(struct census *census, const struct capture_entry *entry)
{
    const uint32_t pid = saved_census_pid(entry);
    struct holder *holder = pid ? census_holder(census, pid) : NULL;
    bool makes_sense = holder;

    for (const char *line = entry->text, *end; makes_sense && (end = strchr(line, '\n'));
         line = end + 1) {
        if (text_take(&line, "started "))
            makes_sense = take_number(&line, &holder->identity.start_ticks, UINT64_MAX);
        else if (text_take(&line, "dmabuf "))
            makes_sense = take_buffer(&holder->buffers, line, (struct buffer){0});
        else if (text_take(&line, "incomplete\n"))
            holder->incomplete = true;
        else
            makes_sense = text_take(&line, "live\n");
    }
    if (holder) {
        snprintf(holder->names.name, sizeof(holder->names.name), "process-%" PRIu32, pid);
        holder->is_named = true;
    }
    return makes_sense;
}

/* Any line that is not the scanner's own is one of fdinfo. */
static bool client_take_lines(struct client *client, const char *text, bool *is_read)
{
    bool makes_sense = true;

    for (const char *line = text, *end; makes_sense && (end = strchr(line, '\n')); line = end + 1) {
        const bool is_import = text_take(&line, "import ");
        if (is_import || text_take(&line, "handle "))
            makes_sense = take_buffer(&client->handles, line,
                                      (struct buffer){.has_handle = true, .imported = is_import});
        else if (text_take(&line, "table "))
            makes_sense = take_table(client, line);
        else if (text_take(&line, "incomplete\n"))
            client->handles.overflowed = true;
        else if (text_take(&line, "unread\n"))
            *is_read = false;
        else
            makes_sense = memchr(line, ':', (size_t)(end - line));
    }
    return makes_sense;
}

static bool read_client(struct census *census, const struct capture_entry *entry)
{
    struct client_reading reading = {.asked_at = census->began, .text = entry->text};
    const char *subject = entry->subject;
    bool is_read = true;
    uint64_t pid, node;

    if (!take_number(&subject, &pid, INT32_MAX) || !take_node(&subject, &node) || *subject)
        return false;
    struct holder *holder = map_find(&census->holders, pid);
    struct gpu *gpu = gpus_find_node(&census->gpus, node);
    struct client *client =
        holder && holder->is_seen && gpu ? census_client(census, entry->line) : NULL;
    if (!client)
        return false;

    client->gpu = gpu;
    holder_claim(holder, client, holder->pid, 0, node);
    if (!client_take_lines(client, entry->text, &is_read))
        return false;
    if (!fdinfo_parse_drm(entry->text, &reading.info))
        reading.info = (struct drm_fdinfo){0};
    if (is_read)
        census_take_reading(census, client, &reading);
    return true;
}

static bool read_unheld(struct census *census, const struct capture_entry *entry)
{
    census->unheld_state = UNHELD(KNOWN);
    for (const char *line = entry->text, *end; (end = strchr(line, '\n')); line = end + 1)
        if (!text_take(&line, "dmabuf ") || !take_buffer(&census->unheld, line, (struct buffer){0}))
            return false;
    return true;
}

const struct capture_entry *saved_census_read(struct census *census)
{
    for (const struct capture_entry *entry = NULL; (entry = capture_next(entry));)
        if ((strcmp(entry->kind, "process") == 0 && !read_process(census, entry)) ||
            (strcmp(entry->kind, "client") == 0 && !read_client(census, entry)) ||
            (strcmp(entry->kind, "unheld") == 0 && !read_unheld(census, entry)))
            return entry;
    return NULL;
}
