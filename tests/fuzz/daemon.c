/*
 * Feeds a whole daemon through its sockets: framing, decoding, ledger, queries and history.
 *
 * An input is a script for a few peers. A step sends raw bytes, or a well-formed message made from
 * the next bytes and perhaps spoilt in one place. So the fuzzer gets past the decoder with no
 * corpus.
 */
#include "daemon/daemon.h"
#include "proto/arena.h"
#include "proto/frame.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    PEERS = 4,
    NO_SUCH_PID = 0x7ffffff0, /* and those after it */
    REPEATS_MAX = 24,
    INPUTS_PER_DAEMON = 200,
};

enum step {
    STEP_RAW,
    STEP_MESSAGE,
    STEP_SPOILT_MESSAGE,
    STEP_CONNECT_LAYER,
    STEP_CONNECT_CLIENT,
    STEP_SETTLE,
    STEP_COUNT,
};

static struct daemon vkmemd;
static int peers[PEERS];
static const uint8_t *input, *input_end;

static uint8_t take_byte(void)
{
    return input < input_end ? *input++ : 0;
}

/* Mostly small, so that ids meet; otherwise near a power of two, or one of the peers' pids. */
static uint64_t take_number(void)
{
    const uint8_t byte = take_byte();
    if (byte < 0xc0)
        return byte < 0x80 ? byte % 4 : byte - 0x80;
    if (byte < 0xc0 + PEERS)
        return NO_SUCH_PID + (byte - 0xc0);
    const uint64_t power = (UINT64_C(1) << take_byte() % 64) << (byte == 0xff);
    return power + (uint64_t)(int8_t)take_byte();
}

static ProtobufCBinaryData take_bytes(struct arena *arena, size_t size)
{
    uint8_t *bytes = arena_array(arena, size + 1, 1);
    const size_t available = min_u64(size, input_end - input);

    memset(bytes, 0, size + 1);
    memcpy(bytes, input, available);
    input += available;
    return (ProtobufCBinaryData){size, bytes};
}

static void *take_message(struct arena *arena, const ProtobufCMessageDescriptor *type);

/* Returns the value's size. */
static size_t take_value(struct arena *arena, const ProtobufCFieldDescriptor *field, void *value)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_MESSAGE:
        *(void **)value = take_message(arena, field->descriptor);
        return sizeof(void *);
    case PROTOBUF_C_TYPE_STRING:
        *(uint8_t **)value = take_bytes(arena, take_byte() % 8).data;
        return sizeof(char *);
    case PROTOBUF_C_TYPE_BYTES:
        *(ProtobufCBinaryData *)value = take_bytes(arena, take_byte() % 32 ^ UUID_SIZE);
        return sizeof(ProtobufCBinaryData);
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_INT64:
    case PROTOBUF_C_TYPE_SINT64:
    case PROTOBUF_C_TYPE_FIXED64:
        *(uint64_t *)value = take_number();
        return sizeof(uint64_t);
    default:
        *(uint32_t *)value = (uint32_t)take_number();
        return sizeof(uint32_t);
    }
}

/* Each byte picks a field to set, or to add to, until one picks none. */
static void *take_message(struct arena *arena, const ProtobufCMessageDescriptor *type)
{
    char *message = arena_message(arena, type);

    for (size_t pick; (pick = take_byte() % (type->n_fields + 1));) {
        const ProtobufCFieldDescriptor *field = &type->fields[pick - 1];
        void *value = message + field->offset, *quantifier = message + field->quantifier_offset;

        if (field->label != PROTOBUF_C_LABEL_REPEATED) {
            take_value(arena, field, value);
            if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF)
                *(uint32_t *)quantifier = field->id;
            continue;
        }
        size_t *count = quantifier;
        char **items = value;
        uint64_t item[2];
        const size_t size = take_value(arena, field, item);
        if (*count == 0)
            *items = arena_array(arena, REPEATS_MAX, size);
        if (*count < REPEATS_MAX)
            memcpy(*items + size * (*count)++, item, size);
    }
    return message;
}

static void peer_write(int fd, const void *bytes, size_t size)
{
    char unread[4096];

    send(fd, bytes, size, MSG_NOSIGNAL);
    uv_run(vkmemd.loop, UV_RUN_NOWAIT);
    while (recv(fd, unread, sizeof(unread), 0) > 0)
        continue;
}

static void peer_send(int fd, struct arena *arena, const Wire__Message *message, bool spoil)
{
    uint8_t *frame = arena_array(arena, frame_size(&message->base), 1);
    const size_t size = frame_pack(&message->base, frame);

    if (spoil) {
        const size_t place = take_byte() % size;
        frame[place] = take_byte();
    }
    peer_write(fd, frame, size);
}

/* A layer also gets a device, without which nothing that it says would count. */
static void peer_connect(uint32_t index, struct arena *arena, bool layer)
{
    const struct peer peer = {NO_SUCH_PID + index, 1000 + index / 2, .sees_all = index == 0};
    Wire__Message message = WIRE__MESSAGE__INIT;
    int ends[2];

    if (peers[index] >= 0)
        close(peers[index]);
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) < 0)
        abort();
    peers[index] = ends[0];
    connection_new(&vkmemd.server.connections, ends[1], &peer);

    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = arena_message(arena, &wire__hello__descriptor);
    message.hello->version = PROTOCOL_VERSION;
    message.hello->program = layer ? take_message(arena, &wire__program__descriptor) : NULL;
    peer_send(peers[index], arena, &message, false);
    if (!layer)
        return;

    message.body_case = WIRE__MESSAGE__BODY_BATCH;
    Wire__Batch *batch = message.batch = arena_message(arena, &wire__batch__descriptor);
    batch->changes = arena_messages(arena, &wire__change__descriptor, batch->n_changes = 1);
    batch->changes[0]->record = 63;
    Wire__DeviceInfo *info = take_message(arena, &wire__device_info__descriptor);
    info->uuid = (ProtobufCBinaryData){UUID_SIZE, (uint8_t *)"one GPU for all."};
    batch->changes[0]->device_info = info;
    peer_send(peers[index], arena, &message, false);
}

/* Applies all changes, answers all queries without their usual wait, and checks the books. */
static void settle(void)
{
    uint64_t pss = 0, on_gpus = 0;

    intake_release(&vkmemd.intake, UINT64_MAX);
    vkmemd.server.turn_began = UINT64_MAX;
    vkmemd.clients.handler.end_turn(&vkmemd.clients.handler);

    list_for_each (struct process, process, &vkmemd.ledger.processes, link) {
        uint64_t rss = 0;
        for (const struct stake *stake = process->stakes; stake; stake = stake->next) {
            pss += stake->pss;
            rss += stake->rss.value;
        }
        if (rss != process->rss.value || rss > process->totals.peak || rss > QUOTA_USER_BYTES)
            abort();
    }
    list_for_each (struct gpu, gpu, &vkmemd.ledger.gpus, link)
        on_gpus += gpu->used.value;
    if (pss != vkmemd.ledger.used.value || on_gpus != pss || pss > INT64_MAX)
        abort();
}

static void play_step(struct arena *arena)
{
    const uint8_t byte = take_byte();
    const uint32_t index = byte % PEERS;
    const enum step step = byte / PEERS % STEP_COUNT;

    if (step == STEP_RAW) {
        const ProtobufCBinaryData raw = take_bytes(arena, take_byte());
        peer_write(peers[index], raw.data, raw.len);
    } else if (step == STEP_MESSAGE || step == STEP_SPOILT_MESSAGE) {
        peer_send(peers[index], arena, take_message(arena, &wire__message__descriptor),
                  step == STEP_SPOILT_MESSAGE);
    } else if (step == STEP_SETTLE) {
        settle();
    } else {
        peer_connect(index, arena, step == STEP_CONNECT_LAYER);
    }
}

/* Starting takes far longer than an input does, so a daemon serves many. */
static void daemon_renew(void)
{
    const struct history_options history = {
        .path = ":memory:", .keep = 3600 * NS_PER_S, .max_size = 1 << 24};
    static uint64_t inputs;

    if (inputs++ % INPUTS_PER_DAEMON)
        return;
    if (vkmemd.loop)
        daemon_close(&vkmemd);
    if (daemon_open(&vkmemd, uv_default_loop(), history) < 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};

    daemon_renew();
    input = input_end = data;
    for (uint32_t i = 0; i < PEERS; i++) {
        peers[i] = -1;
        peer_connect(i, &arena, i != 0);
    }
    for (input_end = data + size; input < input_end; arena_reset(&arena))
        play_step(&arena);
    settle();

    for (uint32_t i = 0; i < PEERS; i++)
        close(peers[i]);
    uv_run(vkmemd.loop, UV_RUN_NOWAIT);
    settle();
    if (vkmemd.ledger.used.value != 0)
        abort();
    arena_clear(&arena);
    return 0;
}
