#include "client/ctl/launch/prefix.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <unistd.h>

static int join(char out[PATH_MAX], const char *folder, const char *name)
{
    return snprintf(out, PATH_MAX, "%s/%s", folder, name) < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int prefix_find(struct prefix *prefix)
{
    char self[PATH_MAX];
    const ssize_t length = readlink("/proc/self/exe", self, sizeof(self) - 1);
    if (length < 0)
        return -errno;
    self[length] = '\0';

    char *bin = dirname(self);
    const int error =
        join(prefix->daemon, bin, "vkmemd") ?: join(prefix->share, dirname(bin), "share");
    return error ?: join(prefix->layers, prefix->share, PREFIX_LAYERS);
}

int prefix_check_layer(const struct prefix *prefix)
{
    char manifest[PATH_MAX];
    const int error = join(manifest, prefix->share, PREFIX_MANIFEST);
    if (error)
        return error;
    return access(manifest, R_OK) == 0 ? 0 : -errno;
}
