/*
 * Reads a process's records: its memory, its buffers and images, their names, and its devices.
 * A record is plain data that only the ledger writes. What it points to is read through functions.
 */
#pragma once

#include "common/hash.h"
#include "common/pool.h"
#include "daemon/ledger/api/change.h"

struct ledger;
struct process;
struct process_gpu;

/* Values of VkObjectType. */
enum {
    TYPE_MEMORY = 8,
    TYPE_BUFFER = 9,
    TYPE_IMAGE = 10,
    TYPE_VIDEO_SESSION = 1000023000,
};

enum record_kind {
    RECORD_OBJECT,
    RECORD_NAME,
    RECORD_DEVICE,
    RECORD_RESOURCE,
};

#define RECORD_FLAGS_MAX ((1U << 11) - 1)
#define RECORD_IDENTITIES_MAX ((1U << 5) - 1)

/* Most names are short, and so take no memory beyond their record. */
union name {
    char text[32];
    struct {
        char empty; /* so is `text`, then */
        char *text; /* owned */
    } apart;
};

/* There are millions of these: keep them small. */
struct record {
    uint64_t id;
    struct device *device;
    union {
        struct member *member; /* of a shareable object; else NULL */
        struct hash_node name_node;
        struct block *block; /* that a resource lies in; NULL if none, or once that is freed */
    };
    uint64_t handle;
    union {
        struct {
            uint64_t size, address, extent;
            uint64_t since;
        };
        union name name; /* of the kind RECORD_NAME, which has none of those */
    };
    uint32_t type;
    uint16_t flags : 11;
    uint16_t identities : 5; /* as charged to the quota */
    int8_t heap;
    uint8_t kind : 2;
    uint8_t slot : POOL_SLOT_BITS;
};

/* A buffer or an image: a record of the kind RECORD_RESOURCE. */
struct resource {
    struct record record;
    struct placement placement;
};

static inline const struct resource *resource_of(const struct record *record)
{
    return container_of(record, const struct resource, record);
}

/*
 * The next record of a walk that began with a cursor of 0, or NULL. Resources come last, and names
 * are left out. The walk may be paused while records come and go: it meets each one that lives
 * throughout exactly once.
 */
const struct record *records_next(const struct process *process, uint64_t *cursor);

/* Declares `item` for each of a process's records that precede its resources. */
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name
#define process_for_each_memory_record(item, process)                                              \
    for (uint64_t item##_cursor = 0; !item##_cursor; item##_cursor = 1)                            \
        for (const struct record *item;                                                            \
             (item = records_next(process, &item##_cursor)) && item->kind != RECORD_RESOURCE;)
// NOLINTEND(bugprone-macro-parentheses)

const struct process *record_process(const struct record *record);

/* The id of its device's GPU. */
uint32_t record_gpu_id(const struct record *record);

/* The debug name of a record's object, or NULL. */
const char *record_name(const struct record *record);

/* The text of a record of the kind RECORD_NAME. */
const char *record_text(const struct record *record);

/* Where a record was made: an id from its layer, or 0. It is known only during RECORD_ADDED. */
uint32_t record_stack(const struct record *record);

/* ---- Shareable memory. Each reference to it is a member. ---- */

enum match {
    MATCH_NONE,
    MATCH_ID,
    MATCH_FILE
};

struct member_status {
    const struct record *record; /* NULL if the reference has ended */
    uint64_t object;             /* the same for all the members of one object, and for no other */
    uint64_t origin;             /* when its object was born. Unlike `object`, this never changes */
    enum match matched_by;
    uint32_t living;    /* how many members of its share group have not ended */
    bool counts_in_rss; /* false: another reference of its process stands for it */
    bool charged;       /* false until it has been settled, and the rest is then unknown */
    bool shared;        /* another process holds it too */
    uint32_t gpu_id;
    int32_t heap;
    uint64_t pss, object_size;
    uint64_t layer_size; /* the object's size, going by the layers alone */
};

struct member_status member_status(const struct member *member);

/* Of its file; 0 if it has none. */
uint64_t member_inode(const struct member *member);

/* The living members of the same object as `member`, by pid. Returns how many: 0 until settled. */
uint32_t member_siblings(const struct member *member, struct member *const **siblings);

/* Likewise, but all that may turn out to be of that object, ended ones too, and settled or not. */
uint32_t member_candidates(const struct member *member, struct member *const **candidates);

/* Whether any process has a living reference to that file. */
bool ledger_holds_file(const struct ledger *ledger, uint64_t device, uint64_t inode);

/* A dma-buf, as the scanner sees it in one process. */
struct dmabuf {
    struct record record; /* its `id` is the inode */
    struct record *image; /* the swapchain image that it is taken to be; or NULL */
    bool imported;
    const char *exporter, *name;
};

/* The dma-buf that a shareable record refers to, in any process; or NULL. */
const struct dmabuf *record_dmabuf(const struct record *record);

/* A process's dma-bufs are in no walk of its records. One that has ended is NULL. */
uint32_t process_dmabuf_count(const struct process *process);
const struct record *process_dmabuf_at(const struct process *process, uint64_t index);

/* ---- Blocks: the memory that buffers and images lie in. docs/resources.md has the rules. ---- */

/* Bytes by what they are for. Each byte counts once, however many resources cover it. */
struct cover {
    uint64_t bytes[PURPOSE_COUNT];
};

static inline uint64_t cover_total(const struct cover *cover)
{
    uint64_t total = 0;
    for (size_t i = 0; i < PURPOSE_COUNT; i++)
        total += cover->bytes[i];
    return total;
}

/* Over the blocks of one process on one GPU. */
struct block_sums {
    uint64_t count, size;
    uint64_t pooled; /* the bytes that nothing but a pool covers */
    struct cover bound;
};

/* Where a process has several references to one object, they share one block. */
struct block_status {
    const struct record *memory; /* one of those references; NULL once the last has ended */
    uint64_t size, bound;
    uint32_t references, resources;
    uint64_t lone_usage; /* the flags of a buffer that spans it and counts as bound; else 0 */
    bool pooled;         /* it has a pool: a buffer over all of it, which is passed over */
};

struct block_status block_status(const struct block *block);

bool record_is_block(const struct record *record);

/* NULL if the memory has had no resource. */
struct block *block_of(const struct record *memory);

/* What is bound from `offset` to the end. */
struct cover block_cover(const struct block *block, uint64_t offset);

/* Visits each of its resources, with the bytes that go to it. */
typedef void resource_visitor(void *context, const struct resource *resource, uint64_t bytes);
void block_walk(const struct block *block, resource_visitor *visit, void *context);

/* A resource whose block has ended before it. */
struct eviction {
    const struct resource *resource;
    uint64_t bytes; /* that went to it */
    bool was_passed_over;
};

/* Whether it lies in a block, and is not passed over. */
bool resource_counts(const struct resource *resource);

/* Whether the device has had a pool with these flags, so that every such spanning buffer is one. */
bool device_has_pool_usage(const struct device *device, uint64_t usage);

struct unused {
    bool known;       /* the layer follows resources on every device concerned */
    bool upper_bound; /* some of it is pooled, or resources went unrecorded */
    uint64_t bytes, pooled;
};

/* On one GPU, or with NULL on all. */
struct unused process_unused(const struct process *process, const struct process_gpu *process_gpu);
