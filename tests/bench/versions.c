#include "tests/bench/versions.h"

static const char *const numbers[VERSION_COUNT] = {[VERSION_1_1] = "1.1", [VERSION_1_0] = "1.0"};

static bool version_is_release(enum version version)
{
    return version != VERSION_THIS && getenv("VKMEM_RELEASES");
}

const char *version_name(enum version version)
{
    if (version_is_release(version))
        return harness_format("version %s", numbers[version]);
    return version == VERSION_THIS ? "this version" : "this version again";
}

const char *version_path(enum version version, const char *file)
{
    if (version_is_release(version))
        return harness_format("%s/%s/%s", getenv("VKMEM_RELEASES"), numbers[version], file);
    return harness_format(BUILD_DIR "/%s", file);
}

const char *version_layer(enum version version)
{
    return harness_format("XDG_DATA_DIRS=%s:/usr/share", version_path(version, "share"));
}

void version_use_socket(enum version version)
{
    setenv("VKMEM_SOCKET", harness_path(harness_format("%d.socket", version)), 1);
}

struct process *version_start_daemon(enum version version)
{
    static uint32_t histories;

    version_use_socket(version);
    setenv("XDG_DATA_DIRS", strchr(version_layer(version), '=') + 1, 1);
    return daemon_start_program(
        version_path(version, "bin/vkmemd"),
        ARGV("--db", harness_path(harness_format("%" PRIu32 ".db", histories++))));
}
