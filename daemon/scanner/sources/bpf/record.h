/* What the BPF program hands to the scanner, through one batch in memory that they share. */
#pragma once

#include <linux/types.h>

enum {
    BATCH_RECORDS = 1024,
    BATCH_DIGESTS = 1 << 16,
    RECORD_TEXT_SIZE = 32,
};

/* A DRM client's handles come first, then its table, and then the descriptors that lead to it. */
enum record_kind {
    RECORD_HANDLE,     /* `client` has a handle for `buffer` */
    RECORD_TABLE,      /* the sums of all of `client`'s handles */
    RECORD_DESCRIPTOR, /* `pid` has a descriptor for `client` */
    RECORD_BUFFER,     /* `pid` has a descriptor for `buffer` */
    RECORD_LISTED,     /* `buffer` exists */
    RECORD_NO_TYPES,   /* there is a DRM client, but the kernel had no DRM at load time */
};

struct record_buffer {
    __u64 inode;
    __u64 size;
    __u32 device; /* of the inode, in the kernel's own encoding */
    __u32 imported;
    __u32 node;       /* likewise, of the DRM device that exported it; 0: none, or not looked for */
    __u32 references; /* of its file, counted from some base; only in RECORD_LISTED */
    char exporter[RECORD_TEXT_SIZE];
    char name[RECORD_TEXT_SIZE];
};

/* The sums of a client's handles. */
struct handle_table {
    __u64 private_bytes;
    __u64 dmabuf_bytes;
    __u64 nameless_bytes; /* shared by a flink name, and not as a dma-buf */
    __u64 id;             /* drm-client-id; 0 before Linux 6.5 */
    __u32 pid;            /* the process that the kernel takes for its user */
    __u8 pid_is_opener;   /* the kernel leaves `pid` as it was at the opening */
    __u8 is_whole;
};

struct record_descriptor {
    __u32 tid;
    __u32 fd;
};

struct record {
    __u32 kind;
    __u32 pid;
    __u64 client; /* tells DRM clients apart */
    __u32 node;   /* the client's device node, in the kernel's own encoding */
    union {
        struct record_buffer buffer;
        struct handle_table table;
        struct record_descriptor descriptor;
    };
};

struct batch {
    __u32 pass;  /* the scanner raises it before each pass */
    __u32 count; /* the scanner zeroes it when it has taken the records */
    __u32 is_quick;

    /* In a pass over all dma-bufs: how many to pass over, and how many it has met. */
    __u32 skipped;
    __u32 met;

    /* The program's own: how far it has come in a process, which may fill several batches. */
    __u32 thread;
    __u32 fd;

    /* Likewise, in a table. */
    __u64 client;
    __u64 index;
    __u32 steps;
    struct handle_table table;

    struct record records[BATCH_RECORDS];

    /* By thread id, of each table of descriptors in which the last search found nothing. */
    __u32 digests[BATCH_DIGESTS];
};
