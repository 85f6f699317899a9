#include "tests/layer/tap.h"

#include "proto/frame.h"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define BYTES_MAX (64 << 20)

static struct {
    int listener, connection;
    size_t size;
    uint8_t bytes[BYTES_MAX];
} tap;

void tap_start(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (tap.listener > 0)
        close(tap.listener);
    if (tap.connection > 0)
        close(tap.connection);
    tap.connection = -1;
    tap.size = 0;
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", getenv("VKMEM_SOCKET"));
    unlink(address.sun_path);
    tap.listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    assert_int_equal(bind(tap.listener, (struct sockaddr *)&address, sizeof(address)), 0);
    assert_int_equal(listen(tap.listener, 1), 0);
}

void tap_order(bool stacks)
{
    Wire__LayerOrder order = WIRE__LAYER_ORDER__INIT;
    Wire__Reply reply = WIRE__REPLY__INIT;
    uint8_t frame[64];

    order.stacks = stacks;
    reply.layer_order = &order;
    const size_t size = frame_pack(&reply.base, frame);
    assert_int_equal(write(tap.connection, frame, size), size);
}

static void dump_message(FILE *out, const ProtobufCMessage *message);

/* Returns the size of the value in memory. */
// NOLINTNEXTLINE(misc-no-recursion): messages nest
static size_t dump_value(FILE *out, ProtobufCType type, const void *value)
{
    switch (type) {
    case PROTOBUF_C_TYPE_MESSAGE:
        dump_message(out, *(ProtobufCMessage *const *)value);
        return sizeof(void *);
    case PROTOBUF_C_TYPE_STRING:
        fprintf(out, "\"%s\"", *(char *const *)value);
        return sizeof(char *);
    case PROTOBUF_C_TYPE_BYTES:
        fprintf(out, "%zu", ((const ProtobufCBinaryData *)value)->len);
        return sizeof(ProtobufCBinaryData);
    case PROTOBUF_C_TYPE_BOOL:
        fputs(*(const protobuf_c_boolean *)value ? "true" : "false", out);
        return sizeof(protobuf_c_boolean);
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_FIXED64:
    case PROTOBUF_C_TYPE_SINT64:
        fprintf(out, "%" PRIu64, *(const uint64_t *)value);
        return sizeof(uint64_t);
    default:
        fprintf(out, "%" PRId32, *(const int32_t *)value);
        return sizeof(int32_t);
    }
}

// NOLINTNEXTLINE(misc-no-recursion)
static void dump_message(FILE *out, const ProtobufCMessage *message)
{
    if (!message) {
        fputs("null", out);
        return;
    }
    assert_int_equal(message->n_unknown_fields, 0);
    fputc('{', out);
    for (unsigned i = 0; i < message->descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];
        const char *value = (const char *)message + field->offset;

        fprintf(out, "%s\"%s\":", i ? "," : "", field->name);
        if (field->label != PROTOBUF_C_LABEL_REPEATED) {
            dump_value(out, field->type, value);
            continue;
        }
        const size_t count = *(const size_t *)((const char *)message + field->quantifier_offset);
        value = *(const char *const *)value;
        fputc('[', out);
        for (size_t item = 0; item < count; item++) {
            fputs(item ? "," : "", out);
            value += dump_value(out, field->type, value);
        }
        fputc(']', out);
    }
    fputc('}', out);
}

const char *tap_read(void)
{
    if (tap.connection < 0)
        tap.connection = accept4(tap.listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    for (ssize_t got; (got = read(tap.connection, tap.bytes + tap.size, BYTES_MAX - tap.size)) > 0;)
        tap.size += (size_t)got;

    char *text;
    size_t length;
    FILE *out = open_memstream(&text, &length);
    fputs("[null", out);
    for (size_t at = 0; at < tap.size;) {
        const ssize_t size = frame_measure(tap.bytes + at, tap.size - at, FRAME_MESSAGE_MAX);
        assert_true(size >= 0);
        if (size == 0)
            break;
        Wire__Message *message = wire__message__unpack(NULL, (size_t)size - FRAME_HEADER_SIZE,
                                                       tap.bytes + at + FRAME_HEADER_SIZE);
        assert_non_null(message);
        if (message->body_case == WIRE__MESSAGE__BODY_BATCH) {
            fputc(',', out);
            dump_message(out, &message->batch->base);
        }
        wire__message__free_unpacked(message, NULL);
        at += (size_t)size;
    }
    fputc(']', out);
    fclose(out);

    const char *batches = harness_format("%s", text);
    free(text);
    return json_query(batches,
                      "{batches: .[1:]} | .changes = [.batches[].changes[]]"
                      " | .live = [.changes | group_by(.record)[] | last"
                      "            | select(.flags / %d | floor %% 2 == 0)]",
                      WIRE__FLAG__FLAG_GONE);
}

const char *tap_expect(const char *filter, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, filter);
    vsnprintf(text, sizeof(text), filter, arguments);
    va_end(arguments);

    const char *program = harness_format("def flag(n): .flags / n | floor %% 2 == 1; %s", text);
    struct patience patience = patience_begin(HARNESS_PATIENCE_MS);
    const char *document;
    do
        document = tap_read();
    while (strcmp(json_query(document, "%s", program), "true") != 0 && patience_pause(&patience));
    assert_json(document, "%s", program);
    return document;
}
