#include "layer/table/share.h"

#include <linux/magic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/vfs.h>

static struct hash ids;
static struct hash files;

static uint64_t identity_hash(const struct hash_node *node)
{
    const struct identity *identity = container_of(node, struct identity, node);
    return hash_mix(identity->space, identity->value);
}

void share_init(void)
{
    hash_init(&ids, identity_hash);
    hash_init(&files, identity_hash);
}

struct file_identity share_identify(int fd)
{
    const struct file_identity none = {0};
    struct stat file;
    struct statfs system;

    if (fstat(fd, &file) < 0 || S_ISCHR(file.st_mode) || fstatfs(fd, &system) < 0)
        return none;
    const uint32_t type = (uint32_t)system.f_type;
    const bool shared_memory =
        S_ISREG(file.st_mode) && (type == TMPFS_MAGIC || type == HUGETLBFS_MAGIC);
    if (!shared_memory && type != DMA_BUF_MAGIC)
        return none;
    return (struct file_identity){.device = file.st_dev, .inode = file.st_ino};
}

static bool share_add_file(struct share *share, struct file_identity file)
{
    struct identity **link = &share->files;
    for (; *link; link = &(*link)->next)
        if ((*link)->space == file.device && (*link)->value == file.inode)
            return true;

    struct identity *identity =
        share->file_count < SHARE_FILES_MAX ? malloc(sizeof(*identity)) : NULL;
    if (!identity)
        return false;
    *identity = (struct identity){.share = share, .space = file.device, .value = file.inode};
    *link = identity;
    share->file_count++;
    return true;
}

bool share_attach(struct record *record, struct file_identity file)
{
    if (!record->share) {
        record->share = malloc(sizeof(*record->share));
        if (!record->share)
            return false;
        *record->share = (struct share){.record = record, .born = clock_ns(CLOCK_MONOTONIC)};
        list_init(&record->share->twins);
    }
    return !file.inode || share_add_file(record->share, file);
}

/*
 * Enters an identity, and joins a lone share to one that has it too: if either is an import, and
 * unless this is an id and files have the last word.
 */
static void identity_enter(struct hash *index, struct identity *identity)
{
    const uint64_t hash = identity_hash(&identity->node);
    struct share *share = identity->share;

    hash_for_each_match (struct identity, other, index, hash, node) {
        if (list_is_linked(&share->twins))
            break;
        const uint32_t flags = share->record->flags | other->share->record->flags;
        if (other->space == identity->space && other->value == identity->value &&
            (flags & WIRE__FLAG__FLAG_IMPORTED) &&
            !(index == &ids && share->files && other->share->files))
            list_append(&other->share->twins, &share->twins);
    }
    hash_insert(index, &identity->node, hash);
}

/* An object counts at the largest size that any of its references has. */
static uint64_t share_excess(const struct share *share)
{
    const uint64_t size = share->record->size;
    uint64_t largest = 0;

    for (const struct list *node = share->twins.next; node != &share->twins && largest < size;
         node = node->next)
        largest = max_u64(largest, container_of(node, struct share, twins)->record->size);
    return size - min_u64(size, largest);
}

uint64_t share_enter(struct record *record)
{
    struct share *share = record->share;

    for (struct identity *file = share->files; file; file = file->next)
        identity_enter(&files, file);
    if (record->flags & RECORD_BY_KEY) {
        share->id = (struct identity){
            .share = share, .space = record->device->id_space, .value = record->key};
        identity_enter(&ids, &share->id);
    }
    return share_excess(share);
}

uint64_t share_leave(struct record *record)
{
    struct share *share = record->share;
    const uint64_t excess = share_excess(share);

    for (struct identity *file = share->files; file; file = file->next)
        hash_remove(&files, &file->node, identity_hash(&file->node));
    if (record->flags & RECORD_BY_KEY)
        hash_remove(&ids, &share->id.node, identity_hash(&share->id.node));
    list_remove(&share->twins);
    return excess;
}

bool share_has_leaked(const struct share *share)
{
    list_for_each (struct share, twin, &share->twins, twins)
        if (twin->record->flags & WIRE__FLAG__FLAG_LEAKED)
            return true;
    return false;
}

void share_free(struct share *share)
{
    while (share->files) {
        struct identity *file = share->files;
        share->files = file->next;
        free(file);
    }
    free(share);
}
