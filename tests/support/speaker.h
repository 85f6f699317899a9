/*
 * Speaks to the daemon as a layer does, with no Vulkan behind it: for input that no layer would
 * send, and for more of it than real programs could.
 */
#pragma once

#include "message.pb-c.h"

#include <stdbool.h>
#include <sys/types.h>

enum {
    SPEAKER_BATCH_SIZE = 64
};

struct speaker {
    int fd;      /* blocking */
    bool broken; /* a write has failed */
    uint64_t records;

    /* The batch that is being filled. */
    size_t count;
    Wire__Change changes[SPEAKER_BATCH_SIZE];
    struct {
        Wire__Sharing sharing;
        Wire__FileIdentity file, *file_pointer;
    } shares[SPEAKER_BATCH_SIZE];
};

/* Connects to VKMEM_SOCKET or the default address, and says nothing. Returns 0 or -errno. */
int speaker_connect(struct speaker *speaker);

/* The same, as another user. Needs root. */
int speaker_connect_as(struct speaker *speaker, uid_t uid);

/* Says Hello as a program, and makes device 0, which has one heap. */
void speaker_greet(struct speaker *speaker, const char *name);

void speaker_close(struct speaker *speaker);

void speaker_write(struct speaker *speaker, const void *bytes, size_t size);
void speaker_send(struct speaker *speaker, const Wire__Message *message);

/* Each adds a change to the batch, which the caller may alter until the next call. */
Wire__Change *speaker_device(struct speaker *speaker, uint32_t number);
Wire__Change *speaker_allocate(struct speaker *speaker, uint64_t size);
Wire__Change *speaker_export(struct speaker *speaker, uint64_t size, uint64_t inode);
Wire__Change *speaker_import(struct speaker *speaker, uint64_t size, uint64_t inode);
Wire__Change *speaker_bind(struct speaker *speaker, uint64_t address, uint64_t extent);
Wire__Change *speaker_place(struct speaker *speaker, uint64_t memory, uint64_t offset,
                            uint64_t size);
Wire__Change *speaker_name(struct speaker *speaker, uint64_t memory, const char *name);
Wire__Change *speaker_free(struct speaker *speaker, uint64_t record);

/* Sends the batch. A full one is sent by itself. */
void speaker_flush(struct speaker *speaker);
