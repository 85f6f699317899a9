#include "tests/support/internal.h"

#include <errno.h>
#include <ftw.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_PAUSE_NS (NS_PER_MS / 5)
#define LONGEST_PAUSE_NS (20 * NS_PER_MS)

struct kept {
    struct kept *next;
    void *memory;
};

static struct kept *kept;
static const char *folder;
static char **first_environment;

void *harness_keep(void *memory)
{
    struct kept *entry = malloc(sizeof(*entry));
    if (!memory || !entry)
        abort();
    *entry = (struct kept){kept, memory};
    kept = entry;
    return memory;
}

char *harness_vformat(const char *format, va_list list)
{
    char *text;
    return harness_keep(vasprintf(&text, format, list) < 0 ? NULL : text);
}

char *harness_format(const char *format, ...)
{
    FORMAT_ARGUMENTS(text, format);
    return (char *)text;
}

void harness_fail(const char *format, ...)
{
    FORMAT_ARGUMENTS(text, format);
    /* Not through cmocka, which cuts a message at 1 KiB. */
    fprintf(stderr, "%s\n", text);
    fail();
    abort();
}

void harness_unavailable(const char *what)
{
    const char *ci = getenv("CI");
    if (ci && strcmp(ci, "true") == 0)
        harness_fail("This test needs %s. Run tools/test, as root.", what);
    fprintf(stderr, "Skipped: this test needs %s. Run tools/test, as root.\n", what);
    skip();
    abort();
}

void harness_require(const char *program)
{
    if (process_run("sh", "-c", "command -v \"$0\"", program)->status != 0)
        harness_unavailable(program);
}

const char *harness_path(const char *name)
{
    return harness_format("%s/%s", folder, name);
}

const char *harness_read(const char *path)
{
    FILE *file = fopen(path, "re");
    if (!file)
        harness_fail("cannot read %s: %s", path, strerror(errno));
    char *text, block[4096];
    size_t size;
    FILE *copy = open_memstream(&text, &size);
    for (size_t count; (count = fread(block, 1, sizeof(block), file)) > 0;)
        fwrite(block, 1, count, copy);
    fclose(copy);
    fclose(file);
    return harness_keep(text);
}

void harness_write(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    if (!file || fputs(text, file) < 0 || fclose(file) != 0)
        harness_fail("cannot write %s: %s", path, strerror(errno));
}

struct patience patience_begin(unsigned ms)
{
    return (struct patience){clock_ns(CLOCK_MONOTONIC) + ms * NS_PER_MS, FIRST_PAUSE_NS};
}

bool patience_pause(struct patience *patience)
{
    uint64_t now = clock_ns(CLOCK_MONOTONIC);
    if (now >= patience->deadline_ns)
        return false;
    usleep(min_u64(patience->pause_ns, patience->deadline_ns - now) / 1000);
    patience->pause_ns = min_u64(patience->pause_ns * 5 / 4, LONGEST_PAUSE_NS);
    return true;
}

const char *lines_with(const char *text, const char *part)
{
    char *found = harness_keep(calloc(1, strlen(text) + 2)), *end = found;
    for (char *rest = harness_format("%s", text), *line; (line = strsep(&rest, "\n"));)
        if (strstr(line, part))
            end += sprintf(end, "%s\n", line);
    return found;
}

void assert_contains(const char *text, const char *part)
{
    if (!strstr(text, part))
        harness_fail("\"%s\" is missing from:\n%s", part, text);
}

void assert_lacks(const char *text, const char *part)
{
    if (strstr(text, part))
        harness_fail("\"%s\" should not be in:\n%s", part, text);
}

static void environment_save(void)
{
    size_t count = 0;
    while (environ[count])
        count++;
    first_environment = harness_keep(calloc(count + 1, sizeof(char *)));
    memcpy(first_environment, environ, count * sizeof(char *));
}

static void environment_restore(void)
{
    clearenv();
    for (char **variable = first_environment; *variable; variable++)
        putenv(*variable);
}

/* Keeps the settings, layers and display of whoever runs the tests away from them. */
static void environment_isolate(void)
{
    static const char *const cleared[] = {
        "VKMEM_DISABLE",   "VKMEM_SOURCE",     "VKMEM_ADDRESSES", "VKMEM_DEBUG",
        "VKMEM_RUN",       "VK_ICD_FILENAMES", "VK_LAYER_PATH",   "VK_INSTANCE_LAYERS",
        "XDG_DATA_HOME",   "XDG_CONFIG_HOME",  "XDG_STATE_HOME",  "XDG_CACHE_HOME",
        "STATE_DIRECTORY", "NOTIFY_SOCKET",    "DISPLAY",         "WAYLAND_DISPLAY",
        "MANGOHUD",
    };
    for (size_t i = 0; i < ARRAY_SIZE(cleared); i++)
        unsetenv(cleared[i]);
    setenv("HOME", folder, 1);
    setenv("XDG_RUNTIME_DIR", folder, 1);
    setenv("XDG_DATA_DIRS", BUILD_DIR "/share:/usr/local/share:/usr/share", 1);
    setenv("VKMEM_SOCKET", harness_path("socket"), 1);
    setenv("NODEVICE_SELECT", "1", 1);
    setenv("MESA_SHADER_CACHE_DISABLE", "true", 1);
}

/* Runs before main(), since cmocka must know the pattern before it starts a group. */
__attribute__((constructor)) static void harness_pick_tests(void)
{
    cmocka_set_test_filter(getenv("VKMEM_TEST_ONLY"));
}

int harness_setup(void **state)
{
    (void)state;
    /* Not under TMPDIR, which may be too long for a socket's path. */
    folder = mkdtemp(harness_format("/tmp/vkmem-test-XXXXXX"));
    if (!folder || chmod(folder, 01777) < 0)
        return -1;
    signal(SIGPIPE, SIG_IGN);
    environment_save();
    environment_isolate();
    const char *driver = getenv("VKMEM_TEST_DRIVER");
    driver_use(driver ? driver : "lavapipe");
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    return remove(path);
}

int harness_teardown(void **state)
{
    (void)state;
    bool clean = process_end_all();
    daemon_forget();
    environment_restore();
    if (getenv("VKMEM_TEST_KEEP"))
        fprintf(stderr, "Kept %s\n", folder);
    else
        nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    while (kept) {
        struct kept *entry = kept;
        kept = entry->next;
        free(entry->memory);
        free(entry);
    }
    return clean ? 0 : -1;
}
