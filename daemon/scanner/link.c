#include "daemon/scanner/link.h"

#include "common/array.h"
#include "common/text.h"
#include "proto/address.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    READ_SIZE_MIN = 4096,
    ORDER_SIZE_MAX = 1024 * 1024,
};

static void link_write(struct link *link, const Wire__Message *message)
{
    uint8_t frame[FRAME_HEADER_SIZE + FRAME_MESSAGE_MAX];
    struct pollfd room = {link->fd, POLLOUT, 0};

    const size_t size = frame_pack(&message->base, frame);
    for (size_t sent = 0; sent < size;) {
        const ssize_t length = send(link->fd, frame + sent, size - sent, MSG_NOSIGNAL);
        if (length >= 0) {
            sent += (size_t)length;
        } else if (errno == EAGAIN) {
            poll(&room, 1, -1);
        } else {
            shutdown(link->fd, SHUT_RDWR);
            return;
        }
    }
}

int link_open(struct link *link, const char *address, Wire__Scanner *scanner)
{
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    const int fd = address_connect(address);
    if (fd < 0)
        return fd;
    *link = (struct link){.fd = fd};
    hello.version = PROTOCOL_VERSION;
    hello.scanner = scanner;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    link_write(link, &message);
    return 0;
}

void link_close(struct link *link)
{
    if (link->fd >= 0)
        close(link->fd);
    free(link->input);
    *link = (struct link){.fd = -1};
}

void link_send(struct link *link, Wire__Scan *scan)
{
    Wire__Message message = WIRE__MESSAGE__INIT;

    message.body_case = WIRE__MESSAGE__BODY_SCAN;
    message.scan = scan;
    link_write(link, &message);
}

static bool link_read(struct link *link)
{
    if (!array_reserve(link->input, link->input_capacity, link->input_size + READ_SIZE_MIN))
        return false;
    const ssize_t length =
        read(link->fd, link->input + link->input_size, link->input_capacity - link->input_size);
    if (length > 0)
        link->input_size += (size_t)length;
    return length > 0 || (length < 0 && errno == EAGAIN);
}

static bool link_take_reply(struct link *link, size_t size, link_order_handler *handler,
                            void *context)
{
    Wire__Reply *reply =
        wire__reply__unpack(NULL, size - FRAME_HEADER_SIZE, link->input + FRAME_HEADER_SIZE);
    if (!reply)
        return false;
    const bool is_welcome = reply->status == WIRE__STATUS__STATUS_OK;
    if (!is_welcome)
        text_clean(link->refusal, sizeof(link->refusal), reply->error);
    else if (reply->scan_order)
        handler(context, reply->scan_order);
    wire__reply__free_unpacked(reply, NULL);
    return is_welcome;
}

bool link_receive(struct link *link, link_order_handler *handler, void *context)
{
    if (!link_read(link))
        return false;
    for (;;) {
        const ssize_t size = frame_measure(link->input, link->input_size, ORDER_SIZE_MAX);
        if (size <= 0)
            return size == 0;
        if (!link_take_reply(link, (size_t)size, handler, context))
            return false;
        link->input_size -= (size_t)size;
        memmove(link->input, link->input + size, link->input_size);
    }
}
