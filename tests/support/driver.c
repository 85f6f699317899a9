#include "tests/support/internal.h"

#include <glob.h>
#include <unistd.h>

#define DRIVERS_TOOL SOURCE_DIR "/tools/drivers"

static const struct driver drivers[] = {
    {"lavapipe", "api", "/usr/share/vulkan/icd.d/lvp_icd*.json", .exports = true},
    {"test", "driver", BUILD_DIR "/tests/test_icd.json", .exports = true, .reports = true,
     .runs_out = true},
    {"lavapipe26", "api", .exports = true},
    {"radv", "api", .reports = true, .runs_out = true},
    {"turnip", "api", .reports = true, .runs_out = true},
    {"nvk", "api"},
    {"asahi", "api", .runs_out = true},
    {"venus", "api"},
};

static const struct driver *current;

/* Every match, as a list for the loader, which passes over those of another architecture. */
static const char *find_manifests(const char *pattern)
{
    glob_t found;
    const char *list = "";
    if (glob(pattern, 0, NULL, &found) == 0)
        for (size_t i = 0; i < found.gl_pathc; i++)
            list = harness_format("%s%s%s", list, i ? ":" : "", found.gl_pathv[i]);
    globfree(&found);
    return list;
}

void driver_use(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
        if (strcmp(drivers[i].name, name) == 0) {
            current = &drivers[i];
            if (current->manifest)
                setenv("VK_DRIVER_FILES", find_manifests(current->manifest), 1);
            return;
        }
    }
    harness_fail("there is no driver called %s", name);
}

const struct driver *driver_current(void)
{
    return current;
}

static void require_current(void)
{
    static bool root_is_ready;
    if (current->manifest) {
        if (!*find_manifests(current->manifest))
            harness_unavailable(current->manifest);
    } else if (!root_is_ready) {
        if (process_run(DRIVERS_TOOL, "check")->status != 0)
            harness_unavailable("the drivers from `tools/drivers setup`");
        root_is_ready = true;
    }
}

static bool is_built_here(const char *const argv[])
{
    for (; *argv; argv++) {
        char *path = realpath(*argv, NULL);
        if (path && strncmp(harness_keep(path), BUILD_DIR "/", strlen(BUILD_DIR "/")) == 0)
            return true;
    }
    return false;
}

struct process *driver_startv(const char *const argv[])
{
    require_current();
    struct arguments all = {0};
    if (SANITIZED && !is_built_here(argv))
        arguments_add(&all, ARGV("LD_PRELOAD=" SANITIZER_RUNTIME, "ASAN_OPTIONS=detect_leaks=0"));
    for (size_t count = arguments_count_variables(argv); count > 0; count--)
        arguments_add(&all, ARGV(*argv++));
    if (!current->manifest)
        arguments_add(&all, ARGV(DRIVERS_TOOL, "run", current->name));
    arguments_add(&all, argv);
    return process_startv(all.values);
}
