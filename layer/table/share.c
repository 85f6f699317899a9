#include "layer/table/share.h"

#include <linux/magic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/vfs.h>

static struct hash ids;
static struct hash files;

static uint64_t share_key_hash(const struct hash_node *node)
{
    const struct share_key *key = container_of(node, struct share_key, node);
    return hash_mix(key->space, key->value);
}

void share_init(void)
{
    hash_init(&ids, share_key_hash);
    hash_init(&files, share_key_hash);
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
    struct share_key **link = &share->files;
    for (; *link; link = &(*link)->next)
        if ((*link)->space == file.device && (*link)->value == file.inode)
            return true;

    struct share_key *key = share->file_count < SHARE_FILES_MAX ? malloc(sizeof(*key)) : NULL;
    if (!key)
        return false;
    *key = (struct share_key){.share = share, .space = file.device, .value = file.inode};
    *link = key;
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
        list_init(&record->share->siblings);
    }
    return !file.inode || share_add_file(record->share, file);
}

/*
 * Enters a key. A share that has no siblings yet joins another with the same key, if either is an
 * import. An equal id joins nothing if both have files, since the files then decide.
 */
static void share_key_enter(struct hash *index, struct share_key *key)
{
    const uint64_t hash = share_key_hash(&key->node);
    struct share *share = key->share;

    hash_for_each_match (struct share_key, other, index, hash, node) {
        if (list_is_linked(&share->siblings))
            break;
        const uint32_t flags = share->record->flags | other->share->record->flags;
        if (other->space == key->space && other->value == key->value &&
            (flags & WIRE__FLAG__FLAG_IMPORTED) &&
            !(index == &ids && share->files && other->share->files))
            list_append(&other->share->siblings, &share->siblings);
    }
    hash_insert(index, &key->node, hash);
}

/* An object counts at the largest size that any of its references has. */
static uint64_t share_excess(const struct share *share)
{
    const uint64_t size = share->record->size;
    uint64_t largest = 0;

    for (const struct list *node = share->siblings.next; node != &share->siblings && largest < size;
         node = node->next)
        largest = max_u64(largest, container_of(node, struct share, siblings)->record->size);
    return size - min_u64(size, largest);
}

uint64_t share_enter(struct record *record)
{
    struct share *share = record->share;

    for (struct share_key *file = share->files; file; file = file->next)
        share_key_enter(&files, file);
    if (record->flags & RECORD_BY_KEY) {
        share->id = (struct share_key){
            .share = share, .space = record->device->id_space, .value = record->key};
        share_key_enter(&ids, &share->id);
    }
    return share_excess(share);
}

uint64_t share_leave(struct record *record)
{
    struct share *share = record->share;
    const uint64_t excess = share_excess(share);

    for (struct share_key *file = share->files; file; file = file->next)
        hash_remove(&files, &file->node, share_key_hash(&file->node));
    if (record->flags & RECORD_BY_KEY)
        hash_remove(&ids, &share->id.node, share_key_hash(&share->id.node));
    list_remove(&share->siblings);
    return excess;
}

bool share_has_leaked(const struct share *share)
{
    list_for_each (struct share, sibling, &share->siblings, siblings)
        if (sibling->record->flags & WIRE__FLAG__FLAG_LEAKED)
            return true;
    return false;
}

void share_free(struct share *share)
{
    while (share->files) {
        struct share_key *file = share->files;
        share->files = file->next;
        free(file);
    }
    free(share);
}
