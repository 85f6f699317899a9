#include "common/verdict.h"

#include "common/hash.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* Raise it when the driver test gets stricter, so that old verdicts no longer count. */
    DRIVER_TEST_VERSION = 1,
    LINE_SIZE = 64,
};

/* Mesa makes pipelineCacheUUID from the library's build id, so a rebuild changes it too. */
uint64_t verdict_key(const VkPhysicalDeviceProperties *properties,
                     const VkPhysicalDeviceIDProperties *ids,
                     const VkPhysicalDeviceDriverProperties *driver)
{
    const uint32_t numbers[] = {DRIVER_TEST_VERSION,  sizeof(void *),
                                driver->driverID,     properties->driverVersion,
                                properties->vendorID, properties->deviceID};
    uint64_t key = hash_bytes(0, numbers, sizeof(numbers));

    key = hash_bytes(key, properties->pipelineCacheUUID, VK_UUID_SIZE);
    key = hash_bytes(key, ids->driverUUID, VK_UUID_SIZE);
    key = hash_bytes(key, driver->driverName, strnlen(driver->driverName, VK_MAX_DRIVER_NAME_SIZE));
    return hash_bytes(key, driver->driverInfo,
                      strnlen(driver->driverInfo, VK_MAX_DRIVER_INFO_SIZE));
}

static const char *folder_from(const char *variable)
{
    const char *folder = secure_getenv(variable);
    return folder && folder[0] == '/' ? folder : NULL;
}

static bool path_join(char *path, size_t size, const char *folder, const char *below, uint64_t key)
{
    return folder && (size_t)snprintf(path, size, "%s%s/%016" PRIx64, folder, below, key) < size;
}

bool verdict_path(char *path, size_t size, uint64_t key)
{
    const char *chosen = folder_from("VKMEM_VERDICTS");
    const char *state = folder_from("XDG_STATE_HOME");

    if (chosen || geteuid() == 0)
        return path_join(path, size, chosen ? chosen : VERDICT_SYSTEM_FOLDER, "", key);
    if (state)
        return path_join(path, size, state, "/vkmem/drivers", key);
    return path_join(path, size, folder_from("HOME"), "/.local/state/vkmem/drivers", key);
}

void verdict_format(char *line, size_t size, struct verdict verdict)
{
    static const char *const words[] = {"untried", "held", "failed"};
    snprintf(line, size, "report %s, ids %s\n", words[verdict.report], words[verdict.ids]);
}

static struct verdict verdict_parse(const char *text)
{
    char line[LINE_SIZE];

    for (enum finding report = FINDING_HELD; report <= FINDING_FAILED; report++) {
        for (enum finding ids = FINDING_UNTRIED; ids <= FINDING_FAILED; ids++) {
            const struct verdict verdict = {report, ids};
            verdict_format(line, sizeof(line), verdict);
            if (strncmp(text, line, strlen(line)) == 0)
                return verdict;
        }
    }
    return (struct verdict){0};
}

/* With `any_owner`, the folder vouches for the file: a user namespace hides that it is root's. */
static struct verdict verdict_load(const char *path, bool any_owner)
{
    char text[LINE_SIZE] = "";
    struct stat file;

    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW | O_NOCTTY);
    if (fd < 0)
        return (struct verdict){0};
    const bool sound = fstat(fd, &file) == 0 && S_ISREG(file.st_mode) &&
                       !(file.st_mode & (S_IWGRP | S_IWOTH)) &&
                       (any_owner || file.st_uid == 0 || file.st_uid == geteuid()) &&
                       read(fd, text, sizeof(text) - 1) > 0;
    close(fd);
    return sound ? verdict_parse(text) : (struct verdict){0};
}

struct verdict verdict_read(uint64_t key)
{
    const int error = errno;
    struct verdict system = {0};
    struct verdict own = {0};
    char path[PATH_MAX];

    if (!folder_from("VKMEM_VERDICTS") &&
        path_join(path, sizeof(path), VERDICT_SYSTEM_FOLDER, "", key))
        system = verdict_load(path, true);
    if (verdict_path(path, sizeof(path), key))
        own = verdict_load(path, false);
    errno = error;
    return (struct verdict){own.report > system.report ? own.report : system.report,
                            own.ids > system.ids ? own.ids : system.ids};
}
