#include "tests/support/fake_layer.h"

#include "common/util.h"
#include "proto/address.h"
#include "proto/frame.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <vulkan/vulkan_core.h>

int fake_layer_connect(struct fake_layer *fake_layer)
{
    int fd;

    /* The daemon's queue is full only while it is busy. */
    while ((fd = address_connect(address_from_environment())) == -EAGAIN)
        usleep(1000);
    fake_layer->fd = fd;
    fake_layer->broken = fd < 0;
    fake_layer->records = fake_layer->count = 0;
    return fd < 0 ? fd : fcntl(fd, F_SETFL, 0);
}

int fake_layer_connect_as(struct fake_layer *fake_layer, uid_t uid)
{
    if (seteuid(uid) < 0)
        return -errno;
    const int error = fake_layer_connect(fake_layer);
    return seteuid(getuid()) < 0 ? -errno : error;
}

void fake_layer_close(struct fake_layer *fake_layer)
{
    close(fake_layer->fd);
    fake_layer->fd = -1;
}

void fake_layer_write(struct fake_layer *fake_layer, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size && !fake_layer->broken;) {
        const ssize_t sent =
            send(fake_layer->fd, (const uint8_t *)bytes + done, size - done, MSG_NOSIGNAL);
        fake_layer->broken = sent < 0 && errno != EINTR;
        done += sent > 0 ? (size_t)sent : 0;
    }
}

void fake_layer_send(struct fake_layer *fake_layer, const Wire__Message *message)
{
    uint8_t *frame = malloc(frame_size(&message->base));
    if (!frame)
        abort();
    fake_layer_write(fake_layer, frame, frame_pack(&message->base, frame));
    free(frame);
}

void fake_layer_greet(struct fake_layer *fake_layer, const char *name)
{
    Wire__Program program = WIRE__PROGRAM__INIT;
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    program.token = program.started = clock_ns(CLOCK_MONOTONIC);
    program.name = (char *)name;
    program.takes_orders = fake_layer->takes_orders;
    hello.version = PROTOCOL_VERSION;
    hello.program = &program;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    fake_layer_send(fake_layer, &message);
    fake_layer_device(fake_layer, 0);
    fake_layer_flush(fake_layer);
}

void fake_layer_flush(struct fake_layer *fake_layer)
{
    Wire__Change *pointers[FAKE_LAYER_BATCH_SIZE];
    Wire__Batch batch = WIRE__BATCH__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    for (size_t i = 0; i < fake_layer->count; i++)
        pointers[i] = &fake_layer->changes[i];
    batch.time = clock_ns(CLOCK_MONOTONIC);
    batch.changes = pointers;
    batch.n_changes = fake_layer->count;
    message.body_case = WIRE__MESSAGE__BODY_BATCH;
    message.batch = &batch;
    fake_layer_send(fake_layer, &message);
    fake_layer->count = 0;
}

/* Records and handles are as long on the wire as a layer's, which come from pointers. */
static Wire__Change *fake_layer_add(struct fake_layer *fake_layer, VkObjectType type,
                                    uint32_t flags)
{
    if (fake_layer->count == FAKE_LAYER_BATCH_SIZE)
        fake_layer_flush(fake_layer);

    Wire__Change *change = &fake_layer->changes[fake_layer->count++];
    wire__change__init(change);
    change->handle = UINT64_C(0x550000000000) + 112 * ++fake_layer->records;
    change->record = change->handle / 8;
    change->time = clock_ns(CLOCK_MONOTONIC);
    change->type = type;
    change->flags = flags;
    return change;
}

Wire__Change *fake_layer_device(struct fake_layer *fake_layer, uint32_t number)
{
    static uint8_t uuid[VK_UUID_SIZE] = "fake layer GPU.";
    static Wire__HeapInfo heap = WIRE__HEAP_INFO__INIT, *heaps = &heap;
    static Wire__DeviceInfo info = WIRE__DEVICE_INFO__INIT;

    heap.size = UINT64_C(1) << 40;
    info.uuid = (ProtobufCBinaryData){sizeof(uuid), uuid};
    info.name = "Imaginary GPU";
    info.heaps = &heaps;
    info.n_heaps = 1;
    info.addresses = true;
    info.resources = true;

    Wire__Change *change = fake_layer_add(fake_layer, VK_OBJECT_TYPE_DEVICE, 0);
    change->device = number;
    change->device_info = &info;
    return change;
}

Wire__Change *fake_layer_allocate(struct fake_layer *fake_layer, uint64_t size)
{
    Wire__Change *change =
        fake_layer_add(fake_layer, VK_OBJECT_TYPE_DEVICE_MEMORY, WIRE__FLAG__FLAG_COUNTED);
    change->size = size;
    return change;
}

static Wire__Change *fake_layer_share(struct fake_layer *fake_layer, uint64_t size, uint64_t inode,
                                      uint32_t flags)
{
    Wire__Change *change = fake_layer_allocate(fake_layer, size);
    __auto_type share = &fake_layer->shares[fake_layer->count - 1];

    wire__file_identity__init(&share->file);
    share->file.device = 1;
    share->file.inode = inode;
    share->file_pointer = &share->file;
    wire__sharing__init(&share->sharing);
    share->sharing.born = change->time;
    share->sharing.files = &share->file_pointer;
    share->sharing.n_files = 1;
    change->sharing = &share->sharing;
    change->flags |= flags;
    return change;
}

Wire__Change *fake_layer_export(struct fake_layer *fake_layer, uint64_t size, uint64_t inode)
{
    return fake_layer_share(fake_layer, size, inode, WIRE__FLAG__FLAG_EXPORTED);
}

Wire__Change *fake_layer_import(struct fake_layer *fake_layer, uint64_t size, uint64_t inode)
{
    return fake_layer_share(fake_layer, size, inode, WIRE__FLAG__FLAG_IMPORTED);
}

Wire__Change *fake_layer_bind(struct fake_layer *fake_layer, uint64_t address, uint64_t extent)
{
    Wire__Change *change =
        fake_layer_add(fake_layer, VK_OBJECT_TYPE_BUFFER, WIRE__FLAG__FLAG_MAPPED);
    change->address = address;
    change->extent = extent;
    return change;
}

Wire__Change *fake_layer_place(struct fake_layer *fake_layer, uint64_t memory, uint64_t offset,
                               uint64_t size)
{
    Wire__Change *change =
        fake_layer_add(fake_layer, VK_OBJECT_TYPE_BUFFER, WIRE__FLAG__FLAG_RESOURCE);
    change->memory = memory;
    change->offset = offset;
    change->size = size;
    return change;
}

Wire__Change *fake_layer_name(struct fake_layer *fake_layer, uint64_t memory, const char *name)
{
    Wire__Change *change = fake_layer_add(fake_layer, VK_OBJECT_TYPE_DEVICE_MEMORY, 0);
    change->handle = memory;
    change->name = (char *)name;
    return change;
}

Wire__Change *fake_layer_free(struct fake_layer *fake_layer, uint64_t record)
{
    Wire__Change *change =
        fake_layer_add(fake_layer, VK_OBJECT_TYPE_UNKNOWN, WIRE__FLAG__FLAG_GONE);
    change->record = record;
    change->handle = 0;
    return change;
}
