/*
 * A BPF iterator over every process. It lists dma-buf descriptors, DRM descriptors, and the handle
 * table behind each of those. A second iterator lists all dma-bufs, where the kernel offers that.
 * Neither changes anything in the kernel.
 *
 * Looking at every open file is costly, so a quick pass skips a process that had no such descriptor
 * and whose table of descriptors looks the same. The kernel's iterator over open files cannot skip,
 * so this one goes through a table by itself. It holds no reference to a file, so it lists a
 * descriptor only if that still leads to the file after the file was read. The scanner drops a
 * table for which no descriptor is listed.
 *
 * An iterator's own output is limited to 32 KiB for one process, which a large table exceeds. So
 * the records go into a batch. When that is full the program returns RETRY: the scanner's read()
 * fails with EAGAIN, it empties the batch, and the kernel calls the program for that process again.
 */
#include "daemon/scanner/sources/bpf/kernel.h"
#include "daemon/scanner/sources/bpf/record.h"

#include <linux/bpf.h>
#include <linux/magic.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

/* The kernel lets only programs with a GPL-compatible licence read its memory. */
char licence[] SEC("license") = "Dual MIT/GPL";

enum {
    NEXT = 0,
    RETRY = 1,

    FILE_TYPE_MASK = 0170000,
    CHARACTER_DEVICE = 0020000,
    MINOR_BITS = 20,
    DRM_MAJOR = 226,
    ACCEL_MAJOR = 261, /* an NPU's, whose files are DRM's too */

    /* A handle table is a tree of nodes with 64 slots, for keys of 31 bits. */
    NODE_SLOTS = 64,
    TREE_DEPTH_MAX = 6,
    TABLE_STEPS_MAX = 1 << 20,

    /* In one call, which nothing can interrupt. */
    DESCRIPTORS_MAX = 1 << 14,

    DESCRIPTORS_PER_READ = 32,
};

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct batch);
} batches SEC(".maps");

/* The pass in which each client's table was last read, so that it is read once. */
struct {
    __uint(type, BPF_MAP_TYPE_LRU_HASH);
    __uint(max_entries, 2048);
    __type(key, __u64);
    __type(value, __u32);
} passes SEC(".maps");

struct walk {
    struct batch *batch;
    struct drm_file *client;
};

/* Through one process's descriptors. The batch says which is next. */
struct search {
    struct batch *batch;
    struct task_struct *task;
    struct file **files;
    __u32 count;
    __u64 digest; /* of the files' addresses */
};

/* The number in the scanner's own pid namespace; 0 for a process outside it. */
static __u32 pid_number(struct pid *pid)
{
    struct task_struct *scanner = (struct task_struct *)bpf_get_current_task();
    const __u32 level = BPF_CORE_READ(scanner, thread_pid, level);
    if (!pid || BPF_CORE_READ(pid, level) < level)
        return 0;
    const char *numbers = (const char *)&pid->numbers;
    struct upid *own = (struct upid *)(numbers + (__u64)level * bpf_core_type_size(struct upid));
    return BPF_CORE_READ(own, nr);
}

/* NULL if the batch is full. */
static struct record *batch_add(struct batch *batch, enum record_kind kind)
{
    const __u32 count = batch->count;
    if (count >= BATCH_RECORDS)
        return NULL;
    batch->count = count + 1;
    batch->records[count].kind = kind;
    return &batch->records[count];
}

static _Bool inode_is_dmabuf(struct inode *inode)
{
    return bpf_core_type_exists(struct dma_buf) &&
           BPF_CORE_READ(inode, i_sb, s_magic) == DMA_BUF_MAGIC;
}

/* False if it has been freed. */
static _Bool describe_buffer(struct record_buffer *out, struct dma_buf *buffer)
{
    struct inode *inode = BPF_CORE_READ(buffer, file, f_inode);
    out->inode = BPF_CORE_READ(inode, i_ino);
    out->device = BPF_CORE_READ(inode, i_sb, s_dev);
    out->size = BPF_CORE_READ(buffer, size);
    out->imported = out->node = out->references = 0;
    bpf_probe_read_kernel_str(out->exporter, RECORD_TEXT_SIZE, BPF_CORE_READ(buffer, exp_name));
    const char *name = BPF_CORE_READ(buffer, name);
    out->name[0] = '\0';
    if (name)
        bpf_probe_read_kernel_str(out->name, RECORD_TEXT_SIZE, name);
    return inode_is_dmabuf(inode) && BPF_CORE_READ(buffer, file, private_data) == buffer;
}

static __u64 read_slot(const void *slot)
{
    __u64 entry = 0;
    bpf_probe_read_kernel(&entry, sizeof(void *), slot);
    return entry;
}

/* The low bits of an entry are 00 in an object's address, and 10 in a node's or in a marker. */
static struct xa_node *entry_as_node(__u64 entry)
{
    return (entry & 3) == 2 && entry > 4096 ? (struct xa_node *)(entry - 2) : NULL;
}

/* Returns RETRY if the object needs a record, and there is no room. */
static int count_object(struct batch *batch, const void *slot, __u64 entry)
{
    struct drm_gem_object *object = (struct drm_gem_object *)entry;
    struct dma_buf_attachment *import = BPF_CORE_READ(object, import_attach);
    struct dma_buf *buffer = BPF_CORE_READ(object, dma_buf);
    const __u64 size = BPF_CORE_READ(object, size);
    /* The count alone does not tell: a framebuffer raises it too. */
    const _Bool is_flinked = BPF_CORE_READ(object, name) && BPF_CORE_READ(object, handle_count) > 1;
    if (import)
        buffer = BPF_CORE_READ(import, dmabuf);

    struct record_buffer described;
    if (buffer && !describe_buffer(&described, buffer))
        return NEXT;
    /* No lock is held. But an object leaves its slot before it is freed. */
    if (read_slot(slot) != entry)
        return NEXT;

    if (!buffer) {
        batch->table.nameless_bytes += is_flinked ? size : 0;
        batch->table.private_bytes += is_flinked ? 0 : size;
        return NEXT;
    }
    struct record *record = batch_add(batch, RECORD_HANDLE);
    if (!record)
        return RETRY;
    record->client = batch->client;
    record->buffer = described;
    record->buffer.imported = import != NULL;
    batch->table.dmabuf_bytes += size;
    return NEXT;
}

/* Counts the object at the batch's index, or steps over a gap. Returns 1 to end the loop. */
static long walk_step(__u32 turn, struct walk *walk)
{
    struct batch *batch = walk->batch;
    const __u64 index = batch->index;
    const void *slot = &walk->client->object_idr.idr_rt.xa_head;
    __u64 entry = read_slot(slot);
    struct xa_node *node = entry_as_node(entry);
    __u64 shift = 0;
    (void)turn;

    const __u64 keys = node ? (__u64)NODE_SLOTS << (BPF_CORE_READ(node, shift) & 31) : 1;
    batch->table.is_whole = index >= keys;
    if (batch->table.is_whole || batch->steps >= TABLE_STEPS_MAX)
        return 1;

    for (int depth = 0; node && depth < TREE_DEPTH_MAX; depth++) {
        shift = BPF_CORE_READ(node, shift) & 31;
        slot = (void **)&node->slots + (index >> shift) % NODE_SLOTS;
        entry = read_slot(slot);
        node = entry_as_node(entry);
    }
    if (entry && (entry & 3) == 0 && count_object(batch, slot, entry) == RETRY)
        return 1;
    batch->index = ((index >> shift) + 1) << shift;
    batch->steps++;
    return 0;
}

static int list_table(struct batch *batch, struct drm_file *client, __u64 key)
{
    if (batch->client != key) {
        batch->client = key;
        batch->index = 0;
        batch->steps = 0;
        batch->table = (struct handle_table){0};
    }
    struct walk walk = {batch, client};
    bpf_loop(TABLE_STEPS_MAX + 1, walk_step, &walk, 0);

    struct record *record = batch_add(batch, RECORD_TABLE);
    if (!record)
        return RETRY;
    record->client = key;
    record->table = batch->table;
    record->table.id = bpf_core_field_exists(client->client_id) ? key : 0;
    record->table.pid = pid_number(BPF_CORE_READ(client, pid));
    record->table.pid_is_opener = BPF_CORE_READ(client, was_master);
    batch->client = 0;
    return NEXT;
}

/* Whether the descriptor that a search has come to still leads to that file, with that data. */
static _Bool search_still_finds(const struct search *search, struct file *file, const void *data)
{
    struct task_struct *task = search->task;
    struct file **files = BPF_CORE_READ(task, files, fdt, fd);

    return read_slot(files + search->batch->fd) == (__u64)file &&
           BPF_CORE_READ(file, private_data) == data;
}

static int list_client(const struct search *search, struct file *file)
{
    struct batch *batch = search->batch;
    struct task_struct *task = search->task;

    if (!bpf_core_type_exists(struct drm_file))
        return batch_add(batch, RECORD_NO_TYPES) ? NEXT : RETRY;

    /* A descriptor that was opened with O_PATH leads to no client. */
    struct drm_file *client = BPF_CORE_READ(file, private_data);
    if (!client || BPF_CORE_READ(client, filp) != file)
        return NEXT;

    __u64 key = (__u64)client;
    if (bpf_core_field_exists(client->client_id))
        key = BPF_CORE_READ(client, client_id);
    const __u32 *pass = bpf_map_lookup_elem(&passes, &key);
    if (!pass || *pass != batch->pass) {
        if (list_table(batch, client, key) == RETRY)
            return RETRY;
        bpf_map_update_elem(&passes, &key, &batch->pass, BPF_ANY);
    }

    const __u32 node = BPF_CORE_READ(file, f_inode, i_rdev);
    if (!search_still_finds(search, file, client))
        return NEXT;
    struct record *record = batch_add(batch, RECORD_DESCRIPTOR);
    if (!record)
        return RETRY;
    record->pid = pid_number(BPF_CORE_READ(task, group_leader, thread_pid));
    record->client = key;
    record->node = node;
    record->descriptor.tid = pid_number(BPF_CORE_READ(task, thread_pid));
    record->descriptor.fd = batch->fd;
    return NEXT;
}

/* Only if DRM exported it is its private data a GEM object. The two then have the same lock. */
static __u32 buffer_node(struct dma_buf *buffer)
{
    struct drm_gem_object *object = BPF_CORE_READ(buffer, priv);
    if (!bpf_core_type_exists(struct drm_gem_object) || !object ||
        BPF_CORE_READ(object, resv) != BPF_CORE_READ(buffer, resv) ||
        BPF_CORE_READ(object, size) != BPF_CORE_READ(buffer, size))
        return 0;

    struct drm_minor *minor = BPF_CORE_READ(object, dev, render);
    if (!minor)
        minor = BPF_CORE_READ(object, dev, primary);
    return minor ? (__u32)DRM_MAJOR << MINOR_BITS | (__u32)BPF_CORE_READ(minor, index) : 0;
}

static int list_buffer(const struct search *search, struct file *file)
{
    struct task_struct *task = search->task;
    struct dma_buf *buffer = BPF_CORE_READ(file, private_data);
    struct record *record = batch_add(search->batch, RECORD_BUFFER);
    if (!record)
        return RETRY;

    record->pid = pid_number(BPF_CORE_READ(task, group_leader, thread_pid));
    const _Bool exists = describe_buffer(&record->buffer, buffer);
    record->buffer.node = buffer_node(buffer);
    if (!exists || !search_still_finds(search, file, buffer))
        search->batch->count--;
    return NEXT;
}

static __u32 *batch_digest_of(struct batch *batch, __u32 thread)
{
    return &batch->digests[thread % BATCH_DIGESTS];
}

static int list_file(const struct search *search, struct file *file)
{
    struct inode *inode = BPF_CORE_READ(file, f_inode);
    const _Bool is_device = (BPF_CORE_READ(inode, i_mode) & FILE_TYPE_MASK) == CHARACTER_DEVICE;
    const __u32 major = is_device ? BPF_CORE_READ(inode, i_rdev) >> MINOR_BITS : 0;

    if (is_device ? major != DRM_MAJOR && major != ACCEL_MAJOR : !inode_is_dmabuf(inode))
        return NEXT;
    *batch_digest_of(search->batch, search->batch->thread) = 0;
    return is_device ? list_client(search, file) : list_buffer(search, file);
}

static long search_digest_part(__u32 part, struct search *search)
{
    __u64 files[DESCRIPTORS_PER_READ];

    bpf_probe_read_kernel(files, sizeof(files), search->files + (__u64)part * DESCRIPTORS_PER_READ);
    for (int i = 0; i < DESCRIPTORS_PER_READ; i++)
        search->digest = (search->digest + files[i]) * 0x9e3779b97f4a7c15;
    return 0;
}

/* Returns false if this pass may skip the process. */
static _Bool search_begin(struct search *search, __u32 thread)
{
    struct batch *batch = search->batch;

    bpf_loop(search->count / DESCRIPTORS_PER_READ, search_digest_part, search, 0);
    const __u32 digest = (__u32)(search->digest >> 32) | 1;
    if (batch->is_quick && *batch_digest_of(batch, thread) == digest)
        return 0;
    *batch_digest_of(batch, thread) = digest;
    batch->thread = thread;
    batch->fd = 0;
    return 1;
}

/* Returns 1 to end the loop. */
static long search_step(__u32 turn, struct search *search)
{
    struct batch *batch = search->batch;
    (void)turn;

    if (batch->fd >= search->count)
        return 1;
    struct file *file = (struct file *)read_slot(search->files + batch->fd);
    if (file && list_file(search, file) == RETRY)
        return 1;
    batch->fd++;
    return 0;
}

/* It is called for each thread, but few have descriptors of their own. */
SEC("iter/task")
int list_files(struct bpf_iter__task *context)
{
    struct task_struct *task = context->task;
    const __u32 first = 0;
    struct batch *batch = bpf_map_lookup_elem(&batches, &first);
    if (!task || !batch)
        return NEXT;
    if (task->pid != task->tgid && task->files == task->group_leader->files)
        return NEXT;

    struct fdtable *table = BPF_CORE_READ(task, files, fdt);
    struct search search = {batch, task, BPF_CORE_READ(table, fd), BPF_CORE_READ(table, max_fds),
                            0};
    if (batch->thread != (__u32)task->pid && !search_begin(&search, (__u32)task->pid))
        return NEXT;
    bpf_loop(DESCRIPTORS_MAX, search_step, &search, 0);
    return batch->fd < search.count ? RETRY : NEXT;
}

/*
 * It never returns RETRY, after which some kernels end this iterator without an error. If the batch
 * is full, the scanner starts another pass, which skips what it has.
 */
SEC("iter/dmabuf")
int list_dmabuf(struct bpf_iter__dmabuf *context)
{
    struct dma_buf *buffer = context->dmabuf;
    const __u32 first = 0;
    struct batch *batch = bpf_map_lookup_elem(&batches, &first);
    if (!buffer || !batch || batch->met++ < batch->skipped)
        return NEXT;

    struct record *record = batch_add(batch, RECORD_LISTED);
    if (!record)
        return NEXT;
    describe_buffer(&record->buffer, buffer);
    record->buffer.node = buffer_node(buffer);
    struct file *file = BPF_CORE_READ(buffer, file);
    record->buffer.references = (__u32)read_slot(__builtin_preserve_access_index(&file->f_ref));
    return NEXT;
}
