#include "tests/support/speaker.h"

#include "common/util.h"
#include "proto/address.h"
#include "proto/frame.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <vulkan/vulkan_core.h>

int speaker_connect(struct speaker *speaker)
{
    int fd;

    /* The daemon's queue is full only while it is busy. */
    while ((fd = address_connect(address_from_environment())) == -EAGAIN)
        usleep(1000);
    speaker->fd = fd;
    speaker->broken = fd < 0;
    speaker->records = speaker->count = 0;
    return fd < 0 ? fd : fcntl(fd, F_SETFL, 0);
}

int speaker_connect_as(struct speaker *speaker, uid_t uid)
{
    if (seteuid(uid) < 0)
        return -errno;
    const int error = speaker_connect(speaker);
    return seteuid(getuid()) < 0 ? -errno : error;
}

void speaker_close(struct speaker *speaker)
{
    close(speaker->fd);
    speaker->fd = -1;
}

void speaker_write(struct speaker *speaker, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size && !speaker->broken;) {
        const ssize_t sent =
            send(speaker->fd, (const uint8_t *)bytes + done, size - done, MSG_NOSIGNAL);
        speaker->broken = sent < 0 && errno != EINTR;
        done += sent > 0 ? (size_t)sent : 0;
    }
}

void speaker_send(struct speaker *speaker, const Wire__Message *message)
{
    uint8_t *frame = malloc(frame_size(&message->base));
    if (!frame)
        abort();
    speaker_write(speaker, frame, frame_pack(&message->base, frame));
    free(frame);
}

void speaker_greet(struct speaker *speaker, const char *name)
{
    Wire__Program program = WIRE__PROGRAM__INIT;
    Wire__Hello hello = WIRE__HELLO__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    program.token = program.started = clock_ns(CLOCK_MONOTONIC);
    program.name = (char *)name;
    hello.version = PROTOCOL_VERSION;
    hello.program = &program;
    message.body_case = WIRE__MESSAGE__BODY_HELLO;
    message.hello = &hello;
    speaker_send(speaker, &message);
    speaker_device(speaker, 0);
    speaker_flush(speaker);
}

void speaker_flush(struct speaker *speaker)
{
    Wire__Change *pointers[SPEAKER_BATCH_SIZE];
    Wire__Batch batch = WIRE__BATCH__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    for (size_t i = 0; i < speaker->count; i++)
        pointers[i] = &speaker->changes[i];
    batch.time = clock_ns(CLOCK_MONOTONIC);
    batch.changes = pointers;
    batch.n_changes = speaker->count;
    message.body_case = WIRE__MESSAGE__BODY_BATCH;
    message.batch = &batch;
    speaker_send(speaker, &message);
    speaker->count = 0;
}

/* Records and handles are as long on the wire as a layer's, which come from pointers. */
static Wire__Change *speaker_add(struct speaker *speaker, VkObjectType type, uint32_t flags)
{
    if (speaker->count == SPEAKER_BATCH_SIZE)
        speaker_flush(speaker);

    Wire__Change *change = &speaker->changes[speaker->count++];
    wire__change__init(change);
    change->handle = UINT64_C(0x550000000000) + 112 * ++speaker->records;
    change->record = change->handle / 8;
    change->time = clock_ns(CLOCK_MONOTONIC);
    change->type = type;
    change->flags = flags;
    return change;
}

Wire__Change *speaker_device(struct speaker *speaker, uint32_t number)
{
    static uint8_t uuid[VK_UUID_SIZE] = "a speaker's GPU";
    static Wire__HeapInfo heap = WIRE__HEAP_INFO__INIT, *heaps = &heap;
    static Wire__DeviceInfo info = WIRE__DEVICE_INFO__INIT;

    heap.size = UINT64_C(1) << 40;
    info.uuid = (ProtobufCBinaryData){sizeof(uuid), uuid};
    info.name = "Imaginary GPU";
    info.heaps = &heaps;
    info.n_heaps = 1;
    info.addresses = true;
    info.resources = true;

    Wire__Change *change = speaker_add(speaker, VK_OBJECT_TYPE_DEVICE, 0);
    change->device = number;
    change->device_info = &info;
    return change;
}

Wire__Change *speaker_allocate(struct speaker *speaker, uint64_t size)
{
    Wire__Change *change =
        speaker_add(speaker, VK_OBJECT_TYPE_DEVICE_MEMORY, WIRE__FLAG__FLAG_COUNTED);
    change->size = size;
    return change;
}

static Wire__Change *speaker_share(struct speaker *speaker, uint64_t size, uint64_t inode,
                                   uint32_t flags)
{
    Wire__Change *change = speaker_allocate(speaker, size);
    __auto_type share = &speaker->shares[speaker->count - 1];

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

Wire__Change *speaker_export(struct speaker *speaker, uint64_t size, uint64_t inode)
{
    return speaker_share(speaker, size, inode, WIRE__FLAG__FLAG_EXPORTED);
}

Wire__Change *speaker_import(struct speaker *speaker, uint64_t size, uint64_t inode)
{
    return speaker_share(speaker, size, inode, WIRE__FLAG__FLAG_IMPORTED);
}

Wire__Change *speaker_bind(struct speaker *speaker, uint64_t address, uint64_t extent)
{
    Wire__Change *change = speaker_add(speaker, VK_OBJECT_TYPE_BUFFER, WIRE__FLAG__FLAG_MAPPED);
    change->address = address;
    change->extent = extent;
    return change;
}

Wire__Change *speaker_place(struct speaker *speaker, uint64_t memory, uint64_t offset,
                            uint64_t size)
{
    Wire__Change *change = speaker_add(speaker, VK_OBJECT_TYPE_BUFFER, WIRE__FLAG__FLAG_RESOURCE);
    change->memory = memory;
    change->offset = offset;
    change->size = size;
    return change;
}

Wire__Change *speaker_name(struct speaker *speaker, uint64_t memory, const char *name)
{
    Wire__Change *change = speaker_add(speaker, VK_OBJECT_TYPE_DEVICE_MEMORY, 0);
    change->handle = memory;
    change->name = (char *)name;
    return change;
}

Wire__Change *speaker_free(struct speaker *speaker, uint64_t record)
{
    Wire__Change *change = speaker_add(speaker, VK_OBJECT_TYPE_UNKNOWN, WIRE__FLAG__FLAG_GONE);
    change->record = record;
    change->handle = 0;
    return change;
}
