#include "client/ctl/launch/prefix.h"

#include "common/path.h"

#include <errno.h>
#include <libgen.h>
#include <unistd.h>

int prefix_find(struct prefix *prefix)
{
    char self[PATH_MAX];
    const ssize_t length = readlink("/proc/self/exe", self, sizeof(self) - 1);
    if (length < 0)
        return -errno;
    self[length] = '\0';

    char *bin = dirname(self);
    const int error = path_format(prefix->daemon, "%s/vkmemd", bin);
    const char *top = dirname(bin);
    return error ?: path_format(prefix->scanner, "%s/libexec/vkmem-scanner", top) ?: path_format(prefix->share, "%s/share", top) ?: path_format(prefix->layers, "%s/" PREFIX_LAYERS, prefix->share);
}

int prefix_check_layer(const struct prefix *prefix)
{
    char manifest[PATH_MAX];
    const int error = path_format(manifest, "%s/" PREFIX_MANIFEST, prefix->share);
    if (error)
        return error;
    return access(manifest, R_OK) == 0 ? 0 : -errno;
}
