#include "daemon/scanner/sources/descriptor.h"

#include "common/proc.h"
#include "common/text.h"
#include "common/timed_read.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    FDINFO_SIZE = 16 * 1024,
    LINK_NAME_SIZE = 16,
};

static bool link_stat(int folder, const char *name, struct statx *status)
{
    return statx(folder, name, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO, status) == 0;
}

/* 0 unless it leads to the node of a GPU or an NPU. In a container, that can have any name. */
static dev_t link_node(int folder, const char *name)
{
    struct statx status;

    if (!link_stat(folder, name, &status) || !S_ISCHR(status.stx_mode) ||
        (status.stx_rdev_major != DRM_MAJOR && status.stx_rdev_major != ACCEL_MAJOR))
        return 0;
    return makedev(status.stx_rdev_major, status.stx_rdev_minor);
}

enum descriptor_kind descriptor_classify(int links, const char *name, dev_t *node)
{
    char target[16];
    const char *rest = target;

    const ssize_t length = readlinkat(links, name, target, sizeof(target) - 1);
    if (length <= 0 || target[0] != '/')
        return DESCRIPTOR_OTHER;
    target[length] = '\0';
    if (text_take(&rest, "/dmabuf:"))
        return DESCRIPTOR_DMABUF;
    if (strcmp(target, "/dev/null") == 0 || text_take(&rest, "/dev/pts/"))
        return DESCRIPTOR_OTHER;
    *node = link_node(links, name);
    return *node ? DESCRIPTOR_DRM : DESCRIPTOR_OTHER;
}

struct fdinfo_job {
    char path[512];
    uint64_t asked_at;
    ssize_t length;
    char text[FDINFO_SIZE];
};

_Static_assert(sizeof(struct fdinfo_job) <= TIMED_READ_SIZE_MAX, "it must fit a timed read");

static void read_fdinfo(void *data)
{
    struct fdinfo_job *job = data;

    job->length = proc_read(job->text, sizeof(job->text), AT_FDCWD, "%s", job->path);
}

int descriptor_read_drm(const struct census *census, struct drm_descriptor descriptor,
                        struct gpu *gpu, struct client_reading *reading)
{
    static struct fdinfo_job job;
    const struct read_id id = {descriptor.pid, (int32_t)descriptor.fd, gpu->number};
    struct drm_fdinfo *info = &reading->info;

    snprintf(job.path, sizeof(job.path), "%s/%" PRIu32 "/fdinfo/%" PRIu32, census->proc,
             descriptor.tid, descriptor.fd);
    job.asked_at = census->began;
    if (!timed_read_run(id, read_fdinfo, &job, sizeof(job)))
        return -EAGAIN;
    snprintf(job.path, sizeof(job.path), "%s/%" PRIu32 "/fd/%" PRIu32, census->proc, descriptor.tid,
             descriptor.fd);
    if (job.length < 0 || link_node(AT_FDCWD, job.path) != descriptor.node)
        return -ESTALE;

    /* Half a line could give half a number. */
    const bool is_cut = job.length == sizeof(job.text) - 1;
    char *last_line = strrchr(job.text, '\n');
    if (is_cut && last_line)
        *last_line = '\0';
    reading->asked_at = job.asked_at;
    reading->text = job.text;
    if (!fdinfo_parse_drm(job.text, info))
        return -ENODATA;
    info->incomplete |= is_cut;
    /* A new client is read during a rest too, which must not put off the others for ever. */
    if (!gpu->is_resting)
        gpu->asked_at = clock_ns(CLOCK_MONOTONIC);
    return info->pci[0] && gpu->pci[0] && strcmp(info->pci, gpu->pci) != 0 ? -ESTALE : 0;
}

bool descriptor_read_dmabuf(int folder, uint32_t fd, struct buffer *buffer, uint64_t *device)
{
    char text[FDINFO_SIZE], link[LINK_NAME_SIZE];
    struct statx status;

    proc_read(text, sizeof(text), folder, "fdinfo/%" PRIu32, fd);
    if (!fdinfo_parse_dmabuf(text, buffer))
        return false;
    snprintf(link, sizeof(link), "fd/%" PRIu32, fd);
    if (!*device && link_stat(folder, link, &status) && status.stx_ino == buffer->inode)
        *device = makedev(status.stx_dev_major, status.stx_dev_minor);
    return true;
}
