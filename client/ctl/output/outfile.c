#include "client/ctl/output/outfile.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

enum {
    LINKS_MAX = 40
};

struct outfile {
    FILE *stream;
    int folder; /* where `name` is to appear; -1 when writing in place */
    char name[NAME_MAX + 1];
    char draft[64]; /* a name for the unfinished file, in the same folder */
    bool draft_exists;
};

/* Points `folder` and `name` at `path`, which is relative to the present folder, if any. */
static int outfile_step(struct outfile *file, char *path)
{
    char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;

    if (!*name)
        return -ENOENT;
    if (snprintf(file->name, sizeof(file->name), "%s", name) > NAME_MAX)
        return -ENAMETOOLONG;
    if (slash)
        slash[1] = '\0';

    const int from = file->folder < 0 ? AT_FDCWD : file->folder;
    const int folder = openat(from, slash ? path : ".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return -errno;
    if (file->folder >= 0)
        close(file->folder);
    file->folder = folder;
    return 0;
}

/* Follows links, dangling ones too. Returns 1 if they lead to a descriptor under /proc. */
static int outfile_locate(struct outfile *file, const char *path)
{
    char target[PATH_MAX];

    if (snprintf(target, sizeof(target), "%s", path) >= PATH_MAX)
        return -ENAMETOOLONG;
    for (int links = 0; links < LINKS_MAX; links++) {
        const int error = outfile_step(file, target);
        if (error)
            return error;

        struct statfs filesystem;
        if (fstatfs(file->folder, &filesystem) == 0 && filesystem.f_type == PROC_SUPER_MAGIC)
            return 1;

        const ssize_t length = readlinkat(file->folder, file->name, target, sizeof(target) - 1);
        if (length < 0)
            return errno == EINVAL || errno == ENOENT ? 0 : -errno;
        target[length] = '\0';
    }
    return -ELOOP;
}

static int or_errno(int fd)
{
    return fd < 0 ? -errno : fd;
}

/* Our own output is shared, not reopened: it may be a socket, and has a position to keep. */
static int open_in_place(const char *path, const struct stat *target)
{
    for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++) {
        struct stat own;
        if (fstat(fd, &own) == 0 && own.st_dev == target->st_dev && own.st_ino == target->st_ino &&
            (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY)
            return or_errno(fcntl(fd, F_DUPFD_CLOEXEC, 0));
    }
    return or_errno(open(path, O_WRONLY | O_APPEND | O_NOCTTY | O_CLOEXEC));
}

/* Without a name where the system allows, so that a killed process leaves nothing behind. */
static int outfile_open_draft(struct outfile *file)
{
    snprintf(file->draft, sizeof(file->draft), ".vkmem-%d-%" PRIx64, getpid(),
             clock_ns(CLOCK_REALTIME));

    int fd = -1;
    if (access("/proc/self/fd", X_OK) == 0)
        fd = openat(file->folder, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666);
    if (fd < 0) {
        fd = openat(file->folder, file->draft, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0666);
        file->draft_exists = fd >= 0;
    }
    return or_errno(fd);
}

static int outfile_open_descriptor(struct outfile *file, const char *path)
{
    if (strcmp(path, "-") == 0)
        return or_errno(fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0));

    /* The kernel follows the links first, so that its rules for shared folders apply. */
    struct stat old;
    const bool exists = stat(path, &old) == 0;
    if (!exists && errno != ENOENT)
        return -errno;
    if (exists && !S_ISREG(old.st_mode))
        return open_in_place(path, &old);

    const int located = outfile_locate(file, path);
    if (located < 0)
        return located;
    if (located) {
        close(file->folder);
        file->folder = -1;
        return exists ? open_in_place(path, &old) : -ENOENT;
    }
    if (exists && faccessat(file->folder, file->name, W_OK, AT_EACCESS) < 0)
        return -errno;

    const int fd = outfile_open_draft(file);
    if (fd >= 0 && exists) {
        /* Only root may give a file away, and some file systems have no permissions. */
        (void)!fchown(fd, old.st_uid, old.st_gid);
        fchmod(fd, old.st_mode & ACCESSPERMS);
    }
    return fd;
}

int outfile_open(struct outfile **out, const char *path)
{
    struct outfile *file = calloc(1, sizeof(*file));

    *out = NULL;
    if (!file)
        return -ENOMEM;
    file->folder = -1;

    const int fd = outfile_open_descriptor(file, path);
    file->stream = fd < 0 ? NULL : fdopen(fd, "w");
    if (!file->stream) {
        const int error = fd < 0 ? fd : -errno;
        if (fd >= 0)
            close(fd);
        outfile_discard(file);
        return error;
    }
    *out = file;
    return 0;
}

bool outfile_replaces(const struct outfile *file, const char *path)
{
    struct outfile other = {.folder = -1};
    struct stat ours, theirs;

    const bool is_same = file && outfile_locate(&other, path) == 0 &&
                         strcmp(file->name, other.name) == 0 && fstat(file->folder, &ours) == 0 &&
                         fstat(other.folder, &theirs) == 0 && ours.st_dev == theirs.st_dev &&
                         ours.st_ino == theirs.st_ino;
    if (other.folder >= 0)
        close(other.folder);
    return is_same;
}

FILE *outfile_stream(const struct outfile *file)
{
    return file->stream;
}

static int outfile_publish(struct outfile *file)
{
    const int fd = fileno(file->stream);

    if (fflush(file->stream) != 0)
        return -errno;
    if (ferror(file->stream))
        return -EIO;
    if (file->folder < 0)
        return 0;
    if (fsync(fd) < 0 && errno != EINVAL)
        return -errno;

    if (!file->draft_exists) {
        char self[32];
        snprintf(self, sizeof(self), "/proc/self/fd/%d", fd);
        if (linkat(AT_FDCWD, self, file->folder, file->draft, AT_SYMLINK_FOLLOW) < 0)
            return -errno;
        file->draft_exists = true;
    }
    if (renameat(file->folder, file->draft, file->folder, file->name) < 0)
        return -errno;
    file->draft_exists = false;
    return 0;
}

int outfile_commit(struct outfile *file)
{
    const int error = outfile_publish(file);
    outfile_discard(file);
    return error;
}

void outfile_discard(struct outfile *file)
{
    if (!file)
        return;
    if (file->stream)
        fclose(file->stream);
    if (file->draft_exists)
        unlinkat(file->folder, file->draft, 0);
    if (file->folder >= 0)
        close(file->folder);
    free(file);
}
