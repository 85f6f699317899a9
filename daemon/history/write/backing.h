/*
 * What a store's connection is to: the file or, while that cannot be used, an empty database in
 * memory that stands in for it. The pending rows go along with every change.
 */
#pragma once

#include "daemon/history/db/dbfile.h"
#include "daemon/history/write/fault.h"
#include "daemon/history/write/pending.h"

struct backing {
    struct db *db; /* replaced by backing_attach() and backing_abandon() */
    const char *path;
    bool wants_file;    /* false for ":memory:", where the stand-in is all there is */
    struct dbfile file; /* claimed if and only if `db` is on it */
    struct fault fault;
};

/* Starts on the stand-in. Borrows `path`. Returns 0 or -ENOMEM. */
int backing_init(struct backing *backing, const char *path);
void backing_clear(struct backing *backing);

/*
 * Changes to the file, moving a corrupt one aside, or sets the fault. `span` is the current one.
 * On success, `shift` is how far the pending rows were moved to continue the file's clock.
 */
int backing_attach(struct backing *backing, const struct pending_span *span, int64_t *shift);

/* Gives up a file that is corrupt or, with no `damage`, gone. */
int backing_abandon(struct backing *backing, const char *damage);

static inline bool backing_has_file(const struct backing *backing)
{
    return backing->file.fd >= 0;
}

/* Whether rows can be saved, and not only kept pending. */
static inline bool backing_is_final(const struct backing *backing)
{
    return backing_has_file(backing) || !backing->wants_file;
}
