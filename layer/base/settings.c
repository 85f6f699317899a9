#include "layer/base/settings.h"

#include "common/text.h"
#include "layer/base/fork.h"
#include "proto/simulation.h"

#include <dlfcn.h>
#include <link.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static atomic_bool debugging;

static const char *variable(const char *name, const char *fallback)
{
    const char *value = secure_getenv(name);
    return value && *value ? value : fallback;
}

static bool switch_is_on(const char *name, const char *fallback)
{
    return strcmp(variable(name, fallback), "0") != 0;
}

/* Stops at the first library that has our file name: 1 if that is another one, -1 if it is us. */
static int library_compare(struct dl_phdr_info *library, size_t size, void *own_path)
{
    (void)size;
    if (!library->dlpi_name || strcmp(basename(library->dlpi_name), basename(own_path)) != 0)
        return 0;
    return strcmp(library->dlpi_name, own_path) == 0 ? -1 : 1;
}

/* Some loaders chain every copy that they find, and two copies would count everything twice. */
static bool is_second_copy(void)
{
    Dl_info own;

    fork_guard_enter();
    const bool is_second =
        dladdr(&debugging, &own) && dl_iterate_phdr(library_compare, (void *)own.dli_fname) > 0;
    fork_guard_leave();
    return is_second;
}

struct settings settings_read(void)
{
    debugging = switch_is_on("VKMEM_DEBUG", "0");

    struct settings settings = {.active = !is_second_copy()};
    if (!settings.active) {
        debug("another copy of the layer was loaded first; this one stands aside");
        return settings;
    }
    settings.addresses = switch_is_on("VKMEM_ADDRESSES", "1");
    settings.resources = switch_is_on("VKMEM_RESOURCES", "1");
    settings.stacks = switch_is_on("VKMEM_STACKS", "0");
    if (*variable("VKMEM_RUN", "")) {
        settings.vram = strtoull(variable(SIMULATION_VRAM, "0"), NULL, 10);
        settings.fail_allocation = strtoull(variable(SIMULATION_FAIL_ALLOCATION, "0"), NULL, 10);
        settings.overcommit = switch_is_on(SIMULATION_OVERCOMMIT, "0");
    }

    const char *source = variable("VKMEM_SOURCE", "auto");
    if (strcmp(source, "driver") == 0)
        settings.source = SOURCE_DRIVER;
    else if (strcmp(source, "api") == 0)
        settings.source = SOURCE_API;
    else if (strcmp(source, "auto") != 0)
        debug("VKMEM_SOURCE=%s is not auto, driver or api; using auto", source);
    return settings;
}

void debug(const char *format, ...)
{
    if (!debugging)
        return;

    char raw[512];
    char line[512];
    TEXT_FORMAT(raw, format);
    text_clean(line, sizeof(line), raw);
    dprintf(STDERR_FILENO, "vkmem[%d]: %s\n", getpid(), line);
}
