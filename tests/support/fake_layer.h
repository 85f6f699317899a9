/*
 * Speaks to the daemon as a layer does, with no Vulkan behind it: for input that no layer would
 * send, and for more of it than real programs could.
 */
#pragma once

#include "message.pb-c.h"

#include <stdbool.h>
#include <sys/types.h>

enum {
    FAKE_LAYER_BATCH_SIZE = 64
};

struct fake_layer {
    int fd;            /* blocking */
    bool broken;       /* a write has failed */
    bool takes_orders; /* set it before the greeting */
    uint64_t records;

    /* The batch that is being filled. */
    size_t count;
    Wire__Change changes[FAKE_LAYER_BATCH_SIZE];
    struct {
        Wire__Sharing sharing;
        Wire__FileIdentity file, *file_pointer;
    } shares[FAKE_LAYER_BATCH_SIZE];
};

/* Connects to VKMEM_SOCKET or the default address, and says nothing. Returns 0 or -errno. */
int fake_layer_connect(struct fake_layer *fake_layer);

/* The same, as another user. Needs root. */
int fake_layer_connect_as(struct fake_layer *fake_layer, uid_t uid);

/* Says Hello as a program, and makes device 0, which has one heap. */
void fake_layer_greet(struct fake_layer *fake_layer, const char *name);

void fake_layer_close(struct fake_layer *fake_layer);

void fake_layer_write(struct fake_layer *fake_layer, const void *bytes, size_t size);
void fake_layer_send(struct fake_layer *fake_layer, const Wire__Message *message);

/* Each adds a change to the batch, which the caller may alter until the next call. */
Wire__Change *fake_layer_device(struct fake_layer *fake_layer, uint32_t number);
Wire__Change *fake_layer_allocate(struct fake_layer *fake_layer, uint64_t size);
Wire__Change *fake_layer_export(struct fake_layer *fake_layer, uint64_t size, uint64_t inode);
Wire__Change *fake_layer_import(struct fake_layer *fake_layer, uint64_t size, uint64_t inode);
Wire__Change *fake_layer_bind(struct fake_layer *fake_layer, uint64_t address, uint64_t extent);
Wire__Change *fake_layer_place(struct fake_layer *fake_layer, uint64_t memory, uint64_t offset,
                               uint64_t size);
Wire__Change *fake_layer_name(struct fake_layer *fake_layer, uint64_t memory, const char *name);
Wire__Change *fake_layer_free(struct fake_layer *fake_layer, uint64_t record);

/* Sends the batch. A full one is sent by itself. */
void fake_layer_flush(struct fake_layer *fake_layer);
