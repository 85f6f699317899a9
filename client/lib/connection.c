#include "client/lib/connection.h"

#include "common/array.h"
#include "common/text.h"
#include "common/util.h"
#include "proto/address.h"
#include "proto/frame.h"
#include "proto/reasons.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    READ_SIZE = 64 * 1024,
    CONNECT_RETRY_MS = 10,
    ERROR_SIZE = 768,
};

struct connection {
    char *address;   /* NULL: the defaults */
    char label[160]; /* the address, cleaned */
    int fd;
    int timeout_ms;
    uint32_t last_id;
    bool backdated, local_time;
    uint8_t *input;
    size_t input_used;
    size_t input_capacity;
    connection_event_handler *handler;
    void *handler_data;
    char error[ERROR_SIZE];
};

struct connection *connection_new(const char *address)
{
    struct connection *connection = calloc(1, sizeof(*connection));
    if (!connection)
        return NULL;

    connection->fd = -1;
    connection->timeout_ms = CONNECTION_TIMEOUT_MS;
    if (!address)
        address = address_from_environment();
    text_clean(connection->label, sizeof(connection->label),
               address ? address : ADDRESS_DEFAULT_PATH " or " ADDRESS_DEFAULT_ABSTRACT);
    connection->address = address ? strdup(address) : NULL;
    if (address && !connection->address) {
        free(connection);
        return NULL;
    }
    return connection;
}

struct connection *connection_new_like(const struct connection *model)
{
    struct connection *connection = connection_new(model->address);
    if (connection)
        connection->timeout_ms = model->timeout_ms;
    return connection;
}

void connection_free(struct connection *connection)
{
    if (!connection)
        return;
    connection_close(connection);
    free(connection->input);
    free(connection->address);
    free(connection);
}

void connection_set_timeout(struct connection *connection, int timeout_ms)
{
    connection->timeout_ms = timeout_ms;
}

void connection_use_local_time(struct connection *connection)
{
    connection->local_time = true;
}

void connection_backdate(struct connection *connection)
{
    connection->backdated = true;
}

void connection_set_event_handler(struct connection *connection, connection_event_handler *handler,
                                  void *data)
{
    connection->handler = handler;
    connection->handler_data = data;
}

void connection_close(struct connection *connection)
{
    if (connection->fd >= 0)
        close(connection->fd);
    connection->fd = -1;
    connection->input_used = 0;
}

int connection_fd(const struct connection *connection)
{
    return connection->fd;
}

const char *connection_error(const struct connection *connection)
{
    return connection->error;
}

const char *connection_address(const struct connection *connection)
{
    return connection->label;
}

void connection_reply_free(Wire__Reply *reply)
{
    wire__reply__free_unpacked(reply, NULL);
}

__attribute__((format(printf, 2, 3))) static void explain(struct connection *connection,
                                                          const char *format, ...)
{
    char text[ERROR_SIZE];

    TEXT_FORMAT(text, format);
    text_clean(connection->error, sizeof(connection->error), text);
}

/* Closes the connection after a failure of the transport, and words that failure. */
static int abandon(struct connection *connection, int error)
{
    const char *address = connection->label;

    connection_close(connection);
    switch (error) {
    case -ENOENT:
    case -ECONNREFUSED:
        explain(connection,
                "no daemon answers at %s (%s). Start one with 'sudo systemctl start vkmemd' or "
                "'vkmemd%s%s', or name another address in VKMEM_SOCKET",
                address, strerror(-error), connection->address ? " --socket " : "",
                connection->address ? address : "");
        return -ECONNREFUSED;
    case -EPIPE:
    case -ECONNRESET:
        explain(connection,
                "the daemon at %s closed the connection. If it was restarted, try again; "
                "otherwise see its log ('journalctl -u vkmemd')",
                address);
        return -ECONNRESET;
    case -ETIMEDOUT:
        explain(connection,
                "the daemon at %s did not answer within %d ms. It may be stopped or overloaded: "
                "see 'systemctl status vkmemd'",
                address, connection->timeout_ms);
        break;
    case -EPROTO:
        explain(connection, "what answers at %s does not speak vkmem's protocol. Check the address",
                address);
        break;
    case -EPERM:
        explain(connection,
                "another user holds %s, and is not trusted. Start the system's daemon, or name "
                "your own in VKMEM_SOCKET",
                connection->address ? address : ADDRESS_DEFAULT_ABSTRACT);
        break;
    case -EINVAL:
    case -ENAMETOOLONG:
        explain(connection, "'%s' is not a socket address. Give a path or @name of 1 to 107 bytes",
                address);
        break;
    default:
        explain(connection, "cannot talk to the daemon at %s: %s", address, strerror(-error));
    }
    return error;
}

static uint64_t deadline_from_now(const struct connection *connection)
{
    return clock_ns(CLOCK_MONOTONIC) + (uint64_t)connection->timeout_ms * NS_PER_MS;
}

static int wait_for(int fd, short events, uint64_t deadline)
{
    for (;;) {
        const uint64_t now = clock_ns(CLOCK_MONOTONIC);
        if (now >= deadline)
            return -ETIMEDOUT;
        struct pollfd wanted = {.fd = fd, .events = events};
        const int ready = poll(&wanted, 1, (int)((deadline - now + NS_PER_MS - 1) / NS_PER_MS));
        if (ready > 0)
            return 0;
        if (ready < 0 && errno != EINTR)
            return -errno;
    }
}

/*
 * A daemon that refuses us says why and hangs up, perhaps before we write. So a broken pipe is
 * not an error here: the read that follows finds the reason, or else the end of the stream.
 */
static int send_message(int fd, const Wire__Message *message, uint64_t deadline)
{
    const size_t size = frame_size(&message->base);
    if (size > FRAME_HEADER_SIZE + FRAME_MESSAGE_MAX)
        return -EMSGSIZE;
    uint8_t *frame = malloc(size);
    if (!frame)
        return -ENOMEM;
    frame_pack(&message->base, frame);

    int error = 0;
    for (size_t done = 0; done < size && !error;) {
        const ssize_t sent = send(fd, frame + done, size - done, MSG_NOSIGNAL);
        if (sent >= 0)
            done += (size_t)sent;
        else
            error = errno == EAGAIN ? wait_for(fd, POLLOUT, deadline) : -errno;
    }
    free(frame);
    return error == -EPIPE || error == -ECONNRESET ? 0 : error;
}

static int open_until(struct connection *connection, uint64_t deadline)
{
    if (connection->fd >= 0)
        return 0;

    /* There is nothing to poll while the daemon's queue is full. */
    int fd;
    while ((fd = address_connect(connection->address)) == -EAGAIN) {
        if (clock_ns(CLOCK_MONOTONIC) >= deadline)
            return abandon(connection, -ETIMEDOUT);
        poll(NULL, 0, CONNECT_RETRY_MS);
    }
    if (fd < 0)
        return abandon(connection, fd);
    connection->fd = fd;

    Wire__Hello hello = WIRE__HELLO__INIT;
    hello.version = PROTOCOL_VERSION;
    Wire__Message message = WIRE__MESSAGE__INIT;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    const int error = send_message(fd, &message, deadline);
    return error ? abandon(connection, error) : 0;
}

int connection_open(struct connection *connection)
{
    return open_until(connection, deadline_from_now(connection));
}

static int read_input(struct connection *connection)
{
    if (!array_reserve(connection->input, connection->input_capacity,
                       connection->input_used + READ_SIZE))
        return -ENOMEM;

    const ssize_t size = recv(connection->fd, connection->input + connection->input_used,
                              connection->input_capacity - connection->input_used, 0);
    if (size < 0)
        return errno == EAGAIN ? 0 : -errno;
    connection->input_used += (size_t)size;
    return size ? 0 : -ECONNRESET;
}

static int explain_refusal(struct connection *connection, const Wire__Reply *reply)
{
    static const int errors[] = {
        [WIRE__STATUS__STATUS_OK] = -EIO,
        [WIRE__STATUS__STATUS_FAILED] = -EIO,
        [WIRE__STATUS__STATUS_NOT_FOUND] = -ESRCH,
        [WIRE__STATUS__STATUS_DENIED] = -EACCES,
        [WIRE__STATUS__STATUS_UNSUPPORTED] = -EOPNOTSUPP,
        [WIRE__STATUS__STATUS_BUSY] = -EBUSY,
    };

    if (reply->unrecorded)
        explain(connection, "%s", reason_for_gap(reply->unrecorded, connection->local_time).text);
    else
        explain(connection, "%s", *reply->error ? reply->error : "the daemon refused the request");
    return (size_t)reply->status < ARRAY_SIZE(errors) ? errors[reply->status] : -EIO;
}

/* Takes over `reply`: keeps it as the `answer`, if that is awaited, or delivers its events. */
static int accept_reply(struct connection *connection, Wire__Reply *reply, Wire__Reply **answer)
{
    int error = 0;

    if (answer && !*answer && reply->id == connection->last_id) {
        *answer = reply;
        return 0;
    }
    if (reply->id != 0) {
        error = abandon(connection, -EPROTO);
    } else if (reply->status != WIRE__STATUS__STATUS_OK) {
        error = explain_refusal(connection, reply);
        connection_close(connection);
    } else if (connection->handler) {
        for (size_t i = 0; i < reply->n_events; i++)
            connection->handler(reply->events[i], connection->handler_data);
    }
    connection_reply_free(reply);
    return error;
}

static int receive(struct connection *connection, Wire__Reply **answer)
{
    int error = read_input(connection);
    if (error)
        return abandon(connection, error);

    size_t done = 0;
    for (;;) {
        const uint8_t *frame = connection->input + done;
        const ssize_t size = frame_measure(frame, connection->input_used - done, FRAME_REPLY_MAX);
        if (size == 0)
            break;
        Wire__Reply *reply = size < 0 ? NULL
                                      : wire__reply__unpack(NULL, (size_t)size - FRAME_HEADER_SIZE,
                                                            frame + FRAME_HEADER_SIZE);
        error = reply ? accept_reply(connection, reply, answer) : abandon(connection, -EPROTO);
        if (error)
            return error;
        done += (size_t)size;
    }
    connection->input_used -= done;
    if (done)
        memmove(connection->input, connection->input + done, connection->input_used);
    return 0;
}

int connection_dispatch(struct connection *connection)
{
    return connection->fd < 0 ? abandon(connection, -ECONNRESET) : receive(connection, NULL);
}

/* Checked once here, so that no reader of a snapshot has to. */
static bool snapshot_is_whole(const Wire__Snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        if (!process->usage)
            return false;
        for (size_t j = 0; j < process->n_gpus; j++)
            if (!process->gpus[j]->usage)
                return false;
    }
    for (size_t i = 0; i < snapshot->n_groups; i++)
        if (!snapshot->groups[i]->usage)
            return false;
    return true;
}

/* A request's body is answered in the field of the same name, if a reply has one. */
static bool reply_fits(const Wire__Reply *reply, const Wire__Request *request)
{
    const ProtobufCFieldDescriptor *asked =
        protobuf_c_message_descriptor_get_field(&wire__request__descriptor, request->body_case);
    const ProtobufCFieldDescriptor *field =
        asked
            ? protobuf_c_message_descriptor_get_field_by_name(&wire__reply__descriptor, asked->name)
            : NULL;

    return (!field || *(void *const *)((const char *)reply + field->offset)) &&
           (!reply->snapshot || snapshot_is_whole(reply->snapshot));
}

static int exchange(struct connection *connection, Wire__Request *request, Wire__Reply **answer)
{
    const uint64_t deadline = deadline_from_now(connection);
    int error = open_until(connection, deadline);
    if (error)
        return error;

    connection->last_id = connection->last_id % UINT32_MAX + 1;
    request->id = connection->last_id;
    /* One thread cannot have run for longer than its process has lived. */
    request->age = connection->backdated ? clock_ns(CLOCK_PROCESS_CPUTIME_ID) : 0;
    connection->backdated = false;
    Wire__Message message = WIRE__MESSAGE__INIT;
    message.body_case = WIRE__MESSAGE__BODY_REQUEST;
    message.request = request;
    error = send_message(connection->fd, &message, deadline);
    if (error)
        return abandon(connection, error);

    while (!*answer) {
        error = wait_for(connection->fd, POLLIN, deadline);
        error = error ? abandon(connection, error) : receive(connection, answer);
        if (error)
            return error;
    }
    if ((*answer)->status != WIRE__STATUS__STATUS_OK)
        return explain_refusal(connection, *answer);
    return reply_fits(*answer, request) ? 0 : abandon(connection, -EPROTO);
}

int connection_request(struct connection *connection, Wire__Request *request, Wire__Reply **reply)
{
    Wire__Reply *answer = NULL;
    const int error = exchange(connection, request, &answer);

    if (error || !reply) {
        connection_reply_free(answer);
        answer = NULL;
    }
    if (reply)
        *reply = answer;
    return error;
}

int connection_ask(struct connection *connection, ProtobufCMessage *body, Wire__Reply **reply)
{
    const ProtobufCFieldDescriptor *field = field_holding(&wire__request__descriptor, body);
    Wire__Request request = WIRE__REQUEST__INIT;

    request.body_case = field->id;
    *(ProtobufCMessage **)((char *)&request + field->offset) = body;
    return connection_request(connection, &request, reply);
}
