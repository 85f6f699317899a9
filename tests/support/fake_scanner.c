#include "tests/support/fake_scanner.h"

#include "proto/address.h"
#include "proto/arena.h"
#include "proto/frame.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    ITEMS_MAX = 64,
    START_TICKS_FIELD = 22,
};

static int fake_scanner_fd = -1;
static struct arena arena;
static Wire__Scan *scan;

static void send_message(const Wire__Message *message)
{
    uint8_t *frame = arena_array(&arena, frame_size(&message->base), 1);
    send(fake_scanner_fd, frame, frame_pack(&message->base, frame), MSG_NOSIGNAL);
    arena_clear(&arena);
    scan = NULL;
}

void fake_scanner_stop(void)
{
    if (fake_scanner_fd >= 0)
        close(fake_scanner_fd);
    fake_scanner_fd = -1;
}

void fake_scanner_start_on(int fd, Wire__Scanner *greeting)
{
    const struct timeval patience = {.tv_sec = HARNESS_PATIENCE_MS / 1000};
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    fake_scanner_stop();
    fake_scanner_fd = fd;
    assert_int_equal(fcntl(fd, F_SETFL, 0), 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
    hello.version = PROTOCOL_VERSION;
    hello.scanner = greeting;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    send_message(&message);
}

void fake_scanner_start(void)
{
    Wire__Scanner greeting = WIRE__SCANNER__INIT;

    fake_scanner_stop();
    greeting.bpf = greeting.all_users = true;
    fake_scanner_start_on(address_connect(address_from_environment()), &greeting);
}

static Wire__Scan *scan_begin(void)
{
    if (!scan) {
        scan = arena_message(&arena, &wire__scan__descriptor);
        scan->began = clock_ns(CLOCK_MONOTONIC);
        scan->dmabuf_device = FAKE_SCANNER_DMABUF_DEVICE;
        scan->gpus = arena_messages(&arena, &wire__scanned_gpu__descriptor, ITEMS_MAX);
        scan->processes = arena_messages(&arena, &wire__scanned_process__descriptor, ITEMS_MAX);
    }
    return scan;
}

static size_t next_item(size_t *count)
{
    assert_true(*count < ITEMS_MAX);
    return (*count)++;
}

Wire__ScannedGpu *fake_scanner_gpu(uint32_t number, const char *pci)
{
    const size_t index = next_item(&scan_begin()->n_gpus);
    Wire__ScannedGpu *gpu = scan->gpus[index];

    gpu->number = number;
    gpu->pci = (char *)pci;
    gpu->name = harness_format("sampled GPU %u", number);
    gpu->driver = "sampler";
    return gpu;
}

Wire__ScannedProcess *fake_scanner_process(pid_t pid, const char *name)
{
    const size_t index = next_item(&scan_begin()->n_processes);
    Wire__ScannedProcess *process = scan->processes[index];
    const char *path = harness_format("/proc/%d/stat", pid);
    char text[1024] = "";
    struct stat file = {0};

    FILE *in = fopen(path, "re");
    if (in) {
        text[fread(text, 1, sizeof(text) - 1, in)] = '\0';
        fstat(fileno(in), &file);
        fclose(in);
    }
    const char *field = strrchr(text, ')');
    for (uint32_t number = 2; field && number < START_TICKS_FIELD; number++)
        field = strchr(field + 1, ' ');

    process->pid = pid;
    process->uid = file.st_uid;
    process->start_ticks = field ? strtoull(field, NULL, 10) : 0;
    process->name = (char *)name;
    process->command = (char *)harness_format("./%s --now", name);
    process->began = scan->began;
    process->ended = clock_ns(CLOCK_MONOTONIC);
    process->usages = arena_messages(&arena, &wire__scanned_usage__descriptor, ITEMS_MAX);
    process->buffers = arena_messages(&arena, &wire__scanned_buffer__descriptor, ITEMS_MAX);
    return process;
}

void fake_scanner_status(Wire__ScanStatus *status)
{
    scan_begin()->status = status;
}

Wire__ScannedUsage *fake_scanner_usage(uint32_t gpu)
{
    Wire__ScannedProcess *process = scan->processes[scan->n_processes - 1];
    Wire__ScannedUsage *usage = process->usages[next_item(&process->n_usages)];

    usage->gpu = gpu;
    return usage;
}

Wire__ScannedBuffer *fake_scanner_buffer(uint32_t gpu, uint64_t inode, uint64_t size)
{
    Wire__ScannedProcess *process = scan->processes[scan->n_processes - 1];
    Wire__ScannedBuffer *buffer = process->buffers[next_item(&process->n_buffers)];

    buffer->gpu = gpu;
    buffer->inode = inode;
    buffer->size = size;
    buffer->exporter = "drm";
    return buffer;
}

void fake_scanner_send(void)
{
    Wire__Message message = WIRE__MESSAGE__INIT;

    message.body_case = WIRE__MESSAGE__BODY_SCAN;
    message.scan = scan_begin();
    scan->time = clock_ns(CLOCK_MONOTONIC);
    scan->last = true;
    send_message(&message);
}

const Wire__Reply *fake_scanner_receive(void)
{
    static uint8_t frame[FRAME_MESSAGE_MAX];
    size_t size = 0;

    while (frame_measure(frame, size, sizeof(frame) - FRAME_HEADER_SIZE) <= 0)
        if (size == sizeof(frame) || recv(fake_scanner_fd, &frame[size++], 1, 0) != 1)
            harness_fail("the daemon sent the scanner nothing more");
    return arena_unpack(&arena, &wire__reply__descriptor, frame + FRAME_HEADER_SIZE,
                        size - FRAME_HEADER_SIZE);
}
