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
#include "tests/fuzz/books.h"
#include "tests/fuzz/input.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    INPUTS_PER_DAEMON = 200,
};

enum step {
    STEP_RAW,
    STEP_MESSAGE,
    STEP_SPOILT_MESSAGE,
    STEP_CONNECT_LAYER,
    STEP_CONNECT_CLIENT,
    STEP_CONNECT_SCANNER,
    STEP_SETTLE,
    STEP_COUNT,
};

static struct daemon vkmemd;
static int peers[PEERS];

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
static void peer_connect(uint32_t index, struct arena *arena, enum step step)
{
    const bool layer = step == STEP_CONNECT_LAYER, scanner = step == STEP_CONNECT_SCANNER;
    const struct peer peer = {NO_SUCH_PID + index, scanner ? 0 : 1000 + index / 2,
                              .sees_all = index == 0};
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
    message.hello->scanner = scanner ? take_message(arena, &wire__scanner__descriptor) : NULL;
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
    intake_flush(&vkmemd.intake);
    vkmemd.server.turn_began = UINT64_MAX;
    vkmemd.clients.handler.end_turn(&vkmemd.clients.handler);

    books_check(vkmemd.ledger);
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
        peer_connect(index, arena, step);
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
    if (daemon_open(&vkmemd, uv_default_loop(), history, (struct alert_options){900000, 1 << 20}) <
        0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};

    daemon_renew();
    input_begin(data, 0);
    for (uint32_t i = 0; i < PEERS; i++) {
        peers[i] = -1;
        peer_connect(i, &arena, i ? STEP_CONNECT_LAYER : STEP_CONNECT_CLIENT);
    }
    for (input_begin(data, size); input_is_left(); arena_reset(&arena))
        play_step(&arena);
    settle();

    for (uint32_t i = 0; i < PEERS; i++)
        close(peers[i]);
    uv_run(vkmemd.loop, UV_RUN_NOWAIT);
    settle();
    if (vkmemd.ledger->used.value != 0)
        abort();
    arena_clear(&arena);
    return 0;
}
