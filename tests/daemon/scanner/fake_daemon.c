#include "tests/daemon/scanner/fake_daemon.h"

#include "proto/address.h"
#include "proto/arena.h"
#include "proto/frame.h"

#include <poll.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    PROCESSES_MAX = 8192,
    BUFFERS_SHOWN = 8,
};

struct heard heard;

static struct entry {
    const Wire__ScannedProcess *first;
    size_t buffer_count;
} entries[PROCESSES_MAX], *continued;
static size_t entry_count;
static const Wire__ScannedGpu *gpus[256];
static struct arena arena;
static int listener = -1, connection = -1;

void fake_daemon_hang_up(void)
{
    if (connection >= 0)
        close(connection);
    connection = -1;
    arena_clear(&arena);
    memset(gpus, 0, sizeof(gpus));
    entry_count = 0;
    continued = NULL;
    heard = (struct heard){0};
}

int fake_daemon_teardown(void **state)
{
    fake_daemon_hang_up();
    if (listener >= 0)
        close(listener);
    listener = -1;
    return harness_teardown(state);
}

static struct entry *find_entry(uint32_t pid)
{
    for (size_t i = 0; i < entry_count; i++)
        if (entries[i].first->pid == pid)
            return &entries[i];
    return NULL;
}

static void take_process(const Wire__ScannedProcess *process, const Wire__Scan *scan)
{
    struct entry *entry = find_entry(process->pid);
    if (continued) {
        assert_ptr_equal(entry, continued);
    } else {
        assert_true(entry_count < PROCESSES_MAX);
        entry = entry ? entry : &entries[entry_count++];
        *entry = (struct entry){.first = process};
        assert_true(0 < process->began && process->began <= process->ended);
        assert_true(process->ended <= scan->time);
        heard.processes++;
    }
    for (size_t i = 0; i < process->n_usages; i++)
        assert_non_null(gpus[process->usages[i]->gpu]);
    for (size_t i = 0; i < process->n_buffers; i++)
        assert_true(!process->buffers[i]->gpu || gpus[process->buffers[i]->gpu]);
    entry->buffer_count += process->n_buffers;
    assert_true(entry->buffer_count <= 16384);
    continued = process->more ? entry : NULL;
}

static void take_scan(const Wire__Scan *scan)
{
    for (size_t i = 0; i < scan->n_gpus; i++) {
        assert_in_range(scan->gpus[i]->number, 1, 255);
        gpus[scan->gpus[i]->number] = scan->gpus[i];
    }
    for (size_t i = 0; i < scan->n_processes; i++)
        take_process(scan->processes[i], scan);
    heard.frames++;
    if (scan->last) {
        assert_null(continued);
        heard.samples++;
        heard.status = scan->status ?: heard.status;
        snprintf(heard.nvml_fault, sizeof(heard.nvml_fault), "%s", scan->nvml_fault);
    }
}

void fake_daemon_take(void *context, Wire__Scan *scan)
{
    static uint8_t bytes[FRAME_MESSAGE_MAX - 8];

    assert_true(wire__scan__get_packed_size(scan) <= sizeof(bytes));
    take_scan(arena_unpack(&arena, &wire__scan__descriptor, bytes, wire__scan__pack(scan, bytes)));
}

/* ---- The socket ---- */

static bool becomes_readable(int fd, unsigned ms)
{
    return poll(&(struct pollfd){fd, POLLIN, 0}, 1, (int)ms) == 1;
}

static Wire__Message *receive(void)
{
    static uint8_t bytes[FRAME_MESSAGE_MAX];
    uint32_t size;

    assert_int_equal(recv(connection, &size, sizeof(size), MSG_WAITALL), sizeof(size));
    size = le32toh(size);
    assert_in_range(size, 1, FRAME_MESSAGE_MAX);
    assert_int_equal(recv(connection, bytes, size, MSG_WAITALL), size);
    Wire__Message *message = arena_unpack(&arena, &wire__message__descriptor, bytes, size);
    assert_non_null(message);
    return message;
}

void fake_daemon_listen(void)
{
    struct address address;

    assert_int_equal(address_parse(&address, address_from_environment()), 0);
    listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_int_equal(bind(listener, (struct sockaddr *)&address.sockaddr, address.length), 0);
    assert_int_equal(chmod(address.sockaddr.sun_path, 0666), 0);
    assert_int_equal(listen(listener, 8), 0);
}

void fake_daemon_accept(void)
{
    fake_daemon_hang_up();
    assert_true(becomes_readable(listener, HARNESS_PATIENCE_MS));
    connection = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    const Wire__Message *message = receive();
    assert_int_equal(message->body_case, WIRE__MESSAGE__BODY_HELLO);
    assert_non_null(message->hello->scanner);
    heard.hello = message->hello;
    fake_daemon_hear(HARNESS_PATIENCE_MS);
    assert_int_equal(heard.samples, 1);
}

void fake_daemon_send(Wire__Reply *reply)
{
    uint8_t *frame = arena_array(&arena, frame_size(&reply->base), 1);
    const size_t size = frame_pack(&reply->base, frame);
    assert_int_equal(send(connection, frame, size, MSG_NOSIGNAL), size);
}

void fake_daemon_order(Wire__ScanOrder *order)
{
    Wire__Reply reply = WIRE__REPLY__INIT;

    reply.scan_order = order;
    fake_daemon_send(&reply);
}

void fake_daemon_hear(unsigned ms)
{
    for (const unsigned before = heard.samples;
         heard.samples == before && becomes_readable(connection, ms);) {
        const Wire__Message *message = receive();
        assert_int_equal(message->body_case, WIRE__MESSAGE__BODY_SCAN);
        take_scan(message->scan);
    }
}

void fake_daemon_sample(void)
{
    Wire__ScanOrder order = WIRE__SCAN_ORDER__INIT;
    const unsigned before = heard.samples;

    order.now = true;
    fake_daemon_order(&order);
    fake_daemon_hear(HARNESS_PATIENCE_MS);
    assert_int_equal(heard.samples, before + 1);
}

/* ---- As text ---- */

static const char *size_text(uint64_t bytes)
{
    if (bytes % (1 << 20) == 0)
        return harness_format("%" PRIu64 "M", bytes >> 20);
    return bytes % 1024 ? harness_format("%" PRIu64, bytes)
                        : harness_format("%" PRIu64 "K", bytes >> 10);
}

static const char *figure_text(const char *name, uint64_t bytes)
{
    return bytes ? harness_format(" %s=%s", name, size_text(bytes)) : "";
}

static const char *place_text(Wire__Place place)
{
    return (const char *[]){"", " device", " host", " spilled"}[place];
}

const Wire__ScannedProcess *fake_daemon_process_message(uint32_t pid)
{
    const struct entry *entry = find_entry(pid);
    return entry ? entry->first : NULL;
}

const char *fake_daemon_process(uint32_t pid)
{
    const struct entry *entry = find_entry(pid);
    const char *text = "";
    if (!entry)
        return text;

    for (size_t i = 0; i < entry->first->n_usages; i++) {
        const Wire__ScannedUsage *usage = entry->first->usages[i];
        text = harness_format(
            "%s; gpu%u%s%s%s%s%s%s%s", text, usage->gpu, figure_text("device", usage->device),
            figure_text("host", usage->host), figure_text("spilled", usage->spilled),
            figure_text("elsewhere", usage->elsewhere),
            figure_text("unidentified", usage->unidentified), place_text(usage->unidentified_place),
            usage->read_at ? " late" : "");
    }
    for (size_t i = 0; i < min_u64(entry->buffer_count, BUFFERS_SHOWN); i++) {
        const Wire__ScannedBuffer *buffer = entry->first->buffers[i];
        text = harness_format("%s; buffer %" PRIu64 " %s%s%s%s", text, buffer->inode,
                              size_text(buffer->size),
                              buffer->gpu ? harness_format(" gpu%u", buffer->gpu) : "",
                              place_text(buffer->place), buffer->imported ? " imported" : "");
    }
    if (entry->buffer_count > BUFFERS_SHOWN)
        text = harness_format("%s; %zu more", text, entry->buffer_count - BUFFERS_SHOWN);
    if (entry->first->incomplete)
        text = harness_format("%s; incomplete", text);
    return text + (*text ? strlen("; ") : 0);
}

const Wire__ScannedGpu *fake_daemon_gpu_message(uint32_t number)
{
    return gpus[number];
}

const char *fake_daemon_gpu(uint32_t number)
{
    const Wire__ScannedGpu *gpu = gpus[number];
    if (!gpu)
        return "";
    return harness_format(
        "%s%s%s%s%s%s%s", gpu->driver, gpu->pci[0] ? " " : "", gpu->pci,
        gpu->drm_primary ? harness_format(" card%u", minor(gpu->drm_primary)) : "",
        gpu->drm_render ? harness_format(" renderD%u", minor(gpu->drm_render)) : "",
        gpu->has_totals
            ? harness_format(" used=%s size=%s", size_text(gpu->used), size_text(gpu->size))
            : "",
        gpu->asleep ? " asleep" : "");
}
