#include "daemon/history/db/dbfile.h"

#include "common/path.h"
#include "common/util.h"
#include "daemon/history/db/schema.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FILE_MODE = 0640,
    FOLDER_MODE = 0750,
    ASIDE_NAMES_MAX = 1000,
};

/* The start of every SQLite database. Numbers are big-endian. */
struct header {
    char magic[16];
    uint8_t layout[44];
    uint32_t user_version;
    uint32_t incremental_vacuum;
    uint32_t application_id;
};

/* The database comes last: a log left without it would be discarded by the next one. */
static const char *const suffixes[] = {"-wal", "-shm", "-journal", ""};

static uint64_t path_size(const char *path, const char *suffix)
{
    char name[PATH_MAX];
    struct stat status;

    if (path_format(name, "%s%s", path, suffix) < 0 || stat(name, &status) < 0)
        return 0;
    return (uint64_t)status.st_size;
}

static int dbfile_judge(const struct dbfile *file)
{
    struct header header;

    const ssize_t size = pread(file->fd, &header, sizeof(header), 0);
    if (size <= 0)
        return size ? -errno : 0;
    if ((size_t)size < sizeof(header) ||
        memcmp(header.magic, "SQLite format 3", sizeof(header.magic)) != 0)
        return -ENOEXEC;
    if (be32toh(header.application_id) != SCHEMA_APPLICATION_ID)
        return -EPROTO;
    return be32toh(header.user_version) > SCHEMA_VERSION ? -EPROTONOSUPPORT : 0;
}

int dbfile_claim(struct dbfile *file, const char *path)
{
    struct stat status;

    const int result = path_make_folders(path, FOLDER_MODE);
    if (result < 0)
        return result;

    file->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOCTTY, FILE_MODE);
    if (file->fd < 0 || fstat(file->fd, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode))
        return -EINVAL;
    if (flock(file->fd, LOCK_EX | LOCK_NB) < 0)
        return -errno;
    /* Whatever the umask. SQLite gives the journals the same mode. */
    if (status.st_size == 0)
        fchmod(file->fd, FILE_MODE);
    /* The journals lie beside a link's target, and an absolute path cannot pass for a URI. */
    return realpath(path, file->path) ? dbfile_judge(file) : -errno;
}

void dbfile_release(struct dbfile *file)
{
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
}

static int dbfile_name_aside(const struct dbfile *file, char aside[PATH_MAX])
{
    for (int number = 1; number <= ASIDE_NAMES_MAX; number++) {
        bool taken = false;

        if (path_format(aside, "%s.corrupt-%d", file->path, number) < 0)
            return -ENAMETOOLONG;
        for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++) {
            char name[PATH_MAX];
            struct stat status;

            if (path_format(name, "%s%s", aside, suffixes[i]) < 0)
                return -ENAMETOOLONG;
            taken |= lstat(name, &status) == 0;
        }
        if (!taken)
            return 0;
    }
    return -EEXIST;
}

int dbfile_move_aside(const struct dbfile *file, char aside[PATH_MAX])
{
    const int result = dbfile_name_aside(file, aside);
    if (result < 0)
        return result;

    for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++) {
        char from[PATH_MAX];
        char to[PATH_MAX];

        if (path_format(from, "%s%s", file->path, suffixes[i]) < 0 ||
            path_format(to, "%s%s", aside, suffixes[i]) < 0)
            return -ENAMETOOLONG;
        if (rename(from, to) < 0 && errno != ENOENT)
            return -errno;
    }
    return 0;
}

bool dbfile_is_gone(const struct dbfile *file)
{
    struct stat held;
    struct stat named;

    if (stat(file->path, &named) < 0)
        return errno == ENOENT;
    return fstat(file->fd, &held) == 0 &&
           (held.st_dev != named.st_dev || held.st_ino != named.st_ino);
}

uint64_t dbfile_size(const struct dbfile *file)
{
    uint64_t size = 0;

    for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++)
        size += path_size(file->path, suffixes[i]);
    return size;
}

uint64_t dbfile_log_size(const struct dbfile *file)
{
    return path_size(file->path, "-wal");
}
