#include "client/ctl/launch/loader.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vulkan_core.h>

#define DEFAULT_DATA_DIRS "/usr/local/share:/usr/share"

enum {
    TRIAL_PATIENCE_S = 20,
    TRIAL_STATUS_BASE = 64, /* clear of what a driver may exit with */
};

/* Makes `item` the first in a variable's list. `fallback` stands for a list that is not set. */
static int list_lead_with(const char *variable, const char *item, char separator,
                          const char *fallback)
{
    const char *others = getenv(variable);
    const size_t length = strlen(item);
    char *list;

    if (!others || !*others)
        others = fallback;
    if (!*others)
        return setenv(variable, item, 1) < 0 ? -errno : 0;
    if (strncmp(others, item, length) == 0 && (!others[length] || others[length] == separator))
        return 0;
    if (asprintf(&list, "%s%c%s", item, separator, others) < 0)
        return -ENOMEM;
    const int error = setenv(variable, list, 1) < 0 ? -errno : 0;
    free(list);
    return error;
}

/* Where the loader finds another copy too, only the first to be loaded reports. */
int loader_enable_layer(const struct prefix *prefix)
{
    unsetenv("VKMEM_DISABLE");
    /* This outranks VK_LOADER_LAYERS_DISABLE in every loader that has that, even if set later. */
    int error = list_lead_with("VK_LOADER_LAYERS_ENABLE", LOADER_LAYER_NAME, ',', "")
                    ?: list_lead_with("XDG_DATA_DIRS", prefix->share, ':', DEFAULT_DATA_DIRS);
    /* If this is set, a loader that knows it looks nowhere else. */
    if (!error && getenv("VK_IMPLICIT_LAYER_PATH"))
        error = list_lead_with("VK_IMPLICIT_LAYER_PATH", prefix->layers, ':', "");
    return error;
}

static int is_layer(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    return strcmp(basename(library->dlpi_name), LOADER_LAYER_LIBRARY) == 0;
}

bool loader_has_layer(void)
{
    return dl_iterate_phdr(is_layer, NULL);
}

static enum loader_trial trial_run(void)
{
    const int null = open("/dev/null", O_WRONLY);
    dup2(null, STDOUT_FILENO);
    dup2(null, STDERR_FILENO);

    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGALRM, SIG_DFL);
    alarm(TRIAL_PATIENCE_S);

    void *loader = dlopen("libvulkan.so.1", RTLD_NOW);
    const PFN_vkCreateInstance create = loader ? dlsym(loader, "vkCreateInstance") : NULL;
    const VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
    VkInstance instance;
    if (!create || create(&info, NULL, &instance) != VK_SUCCESS)
        return LOADER_HAS_NO_VULKAN;
    return loader_has_layer() ? LOADER_USES_LAYER : LOADER_OMITS_LAYER;
}

enum loader_trial loader_try(void)
{
    int how;

    const pid_t pid = fork();
    if (pid == 0)
        _exit(TRIAL_STATUS_BASE + (int)trial_run());
    if (pid < 0 || waitpid(pid, &how, 0) < 0 || !WIFEXITED(how))
        return LOADER_TRIAL_FAILED;
    const int result = WEXITSTATUS(how) - TRIAL_STATUS_BASE;
    return result >= 0 && result < LOADER_TRIAL_FAILED ? (enum loader_trial)result
                                                       : LOADER_TRIAL_FAILED;
}
