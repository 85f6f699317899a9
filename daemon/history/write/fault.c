#include "daemon/history/write/fault.h"

#include "common/text.h"
#include "common/util.h"
#include "daemon/base/log.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>

#define FREE_SPACE "free some space on the disk"
#define CHECK_DISK "check that the disk is not full or failing, and that the daemon may write there"
#define SEE_LOG "see the daemon's log, and restart it if this lasts"

static const struct refusal {
    int error;
    const char *cause; /* NULL: strerror() */
    const char *remedy;
} refusals[] = {
    {-EWOULDBLOCK, "another vkmemd is using it", "stop that one, or give another path with --db"},
    {-EPROTO, "it is another program's database, and was left untouched", NULL},
    {-EPROTONOSUPPORT, "it was written by a newer version of vkmem, and was left untouched",
     "upgrade vkmem, or give another path with --db"},
    {-EINVAL, "it is not a regular file", NULL},
    {-EACCES, NULL,
     "let the daemon's user write it and its folder, or give another path with --db"},
    {-EROFS, NULL, "mount it for writing, or give another path with --db"},
    {-EPERM, NULL, NULL},
    {-EISDIR, NULL, NULL},
    {-ENOTDIR, NULL, NULL},
    {-ENOENT, NULL, NULL},
    {-ELOOP, NULL, NULL},
    {-ENAMETOOLONG, NULL, NULL},
};

static const struct refusal *refusal_find(int error)
{
    for (size_t i = 0; i < ARRAY_SIZE(refusals); i++) {
        if (refusals[i].error == error)
            return &refusals[i];
    }
    return NULL;
}

void fault_set(struct fault *fault, const char *cause, const char *remedy)
{
    char raw[FAULT_SIZE];

    snprintf(raw, sizeof(raw), "%s: %s", fault->path, cause);
    text_clean(fault->words.cause, sizeof(fault->words.cause), raw);
    text_clean(fault->words.remedy, sizeof(fault->words.remedy), remedy);
    snprintf(raw, sizeof(raw), "%s: %s; %s", fault->path, cause, remedy);
    text_clean(fault->words.text, sizeof(fault->words.text), raw);
}

int fault_set_system(struct fault *fault, int error)
{
    const struct refusal *refusal = refusal_find(error);

    if (refusal)
        fault_set(fault, refusal->cause ? refusal->cause : strerror(-error),
                  refusal->remedy ? refusal->remedy : "give another path with --db");
    else
        fault_set(fault, strerror(-error),
                  error == -ENOSPC || error == -EDQUOT ? FREE_SPACE
                  : error == -EIO                      ? CHECK_DISK
                                                       : SEE_LOG);
    return error;
}

void fault_set_sqlite(struct fault *fault, int error, const char *message)
{
    if (error == SQLITE_BUSY)
        fault_set(fault, "the database is locked by another program",
                  "end that program's transaction");
    else if (error == SQLITE_FULL)
        fault_set(fault, "the disk is full", FREE_SPACE);
    else if (error == SQLITE_IOERR || error == SQLITE_READONLY || error == SQLITE_CANTOPEN)
        fault_set(fault, message, CHECK_DISK);
    else if (error == SQLITE_ERROR)
        fault_set(fault, message, "report this as a bug in vkmem, with the version of SQLite");
    else
        fault_set(fault, message, SEE_LOG);
}

void fault_log(struct fault *fault)
{
    if (*fault->words.text && !fault->is_logged)
        log_error("history is not being saved, and waits in memory: %s", fault->words.text);
    else if (!*fault->words.text && fault->is_logged)
        log_info("history is being saved again");
    fault->is_logged = *fault->words.text;
}

bool fault_is_permanent(int error)
{
    return refusal_find(error) != NULL;
}
