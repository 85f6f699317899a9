#include "daemon/scanner/sources/descriptor.h"

#include "common/proc.h"
#include "common/text.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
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

/* 0 unless it leads to a DRM node. */
static dev_t link_node(int folder, const char *name)
{
    struct statx status;

    if (!link_stat(folder, name, &status) || !S_ISCHR(status.stx_mode) ||
        status.stx_rdev_major != DRM_MAJOR)
        return 0;
    return makedev(DRM_MAJOR, status.stx_rdev_minor);
}

enum descriptor_kind descriptor_classify(int links, const char *name, dev_t *node)
{
    char target[PATH_MAX];
    const char *rest = target;

    const ssize_t length = readlinkat(links, name, target, sizeof(target) - 1);
    if (length <= 0 || target[0] != '/')
        return DESCRIPTOR_OTHER;
    target[length] = '\0';
    if (text_take(&rest, "/dmabuf:"))
        return DESCRIPTOR_DMABUF;
    /* In a container or a chroot, the node need not be in /dev/dri. */
    rest = basename(target);
    if (!text_take(&rest, "card") && !text_take(&rest, "renderD") && !strstr(target, "/dri/"))
        return DESCRIPTOR_OTHER;
    *node = link_node(links, name);
    return *node ? DESCRIPTOR_DRM : DESCRIPTOR_OTHER;
}

int descriptor_read_drm(int folder, uint32_t fd, dev_t node, struct gpu *gpu,
                        struct drm_fdinfo *info)
{
    char text[FDINFO_SIZE], link[LINK_NAME_SIZE];

    const ssize_t length = proc_read(text, sizeof(text), folder, "fdinfo/%" PRIu32, fd);
    snprintf(link, sizeof(link), "fd/%" PRIu32, fd);
    if (length < 0 || link_node(folder, link) != node)
        return -ESTALE;

    /* Half a line could give half a number. */
    const bool is_cut = length == sizeof(text) - 1;
    char *last_line = strrchr(text, '\n');
    if (is_cut && last_line)
        *last_line = '\0';
    if (!fdinfo_parse_drm(text, info))
        return -ENODATA;
    info->incomplete |= is_cut;
    /* A new client is read during a rest too, which must not put off the others for ever. */
    if (!gpu->is_resting)
        gpu->asked_at = clock_ns(CLOCK_MONOTONIC);
    return info->pci[0] && gpu->facts.pci[0] && strcmp(info->pci, gpu->facts.pci) != 0 ? -ESTALE
                                                                                       : 0;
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
