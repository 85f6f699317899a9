#include "client/ctl/commands/run/inspection.h"

#include "client/ctl/launch/loader.h"
#include "common/proc.h"
#include "common/util.h"

#include <dirent.h>
#include <fcntl.h>
#include <gelf.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DRIVER_ENTRY "vk_icdGetInstanceProcAddr"

struct known_file {
    struct map_entry entry; /* by a hash of its path */
    bool is_read, is_driver;
};

static bool section_exports_entry(Elf *elf, Elf_Scn *section)
{
    GElf_Shdr header;
    GElf_Sym symbol;

    if (!gelf_getshdr(section, &header) || header.sh_type != SHT_DYNSYM)
        return false;
    Elf_Data *symbols = elf_getdata(section, NULL);
    for (int i = 0; symbols && gelf_getsym(symbols, i, &symbol); i++) {
        const char *name = elf_strptr(elf, header.sh_link, symbol.st_name);
        if (name && symbol.st_shndx != SHN_UNDEF && strcmp(name, DRIVER_ENTRY) == 0)
            return true;
    }
    return false;
}

/* Drivers have all kinds of names, but one entry point. */
static bool file_is_driver(uint32_t pid, const char *path)
{
    char inside[PATH_MAX];
    struct stat file;
    bool found = false;

    snprintf(inside, sizeof(inside), "/proc/%" PRIu32 "/root%s", pid, path);
    path = access(inside, R_OK) == 0 ? inside : path;
    const int fd = stat(path, &file) == 0 && S_ISREG(file.st_mode)
                       ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)
                       : -1;
    if (fd < 0)
        return false;

    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(fd, ELF_C_READ, NULL);
    for (Elf_Scn *section = NULL; elf && !found && (section = elf_nextscn(elf, section));)
        found = section_exports_entry(elf, section);
    elf_end(elf);
    close(fd);
    return found;
}

static bool is_driver(struct map *files, uint32_t pid, const char *path)
{
    struct known_file *file = map_obtain(files, hash_bytes(0, path, strlen(path)), sizeof(*file));

    if (!file)
        return file_is_driver(pid, path);
    if (!file->is_read)
        file->is_driver = file_is_driver(pid, path);
    file->is_read = true;
    return file->is_driver;
}

static bool maps_have_driver(struct map *files, uint32_t pid, char *maps)
{
    char *rest;

    for (const char *line = strtok_r(maps, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        const char *path = strchr(line, '/');
        if (path && strstr(line, " r-xp ") && is_driver(files, pid, path))
            return true;
    }
    return false;
}

enum vulkan_use inspect_libraries(struct map *files, uint32_t pid)
{
    enum vulkan_use use = VULKAN_UNUSED;
    size_t size;
    char *maps = proc_read_whole(pid, "maps", &size);

    if (maps && strstr(maps, "/" LOADER_LAYER_LIBRARY))
        use = VULKAN_WITH_LAYER;
    else if (maps && strstr(maps, "/libvulkan") && maps_have_driver(files, pid, maps))
        use = VULKAN_WITHOUT_LAYER;
    free(maps);
    return use;
}

bool inspect_has_device(uint32_t pid)
{
    char path[64];
    bool found = false;

    snprintf(path, sizeof(path), "/proc/%" PRIu32 "/task", pid);
    DIR *threads = opendir(path);
    for (const struct dirent *thread; threads && !found && (thread = readdir(threads));) {
        char name[32];
        proc_read(name, sizeof(name), dirfd(threads), "%s/comm", thread->d_name);
        found = strcmp(name, "vkmem-sender\n") == 0;
    }
    if (threads)
        closedir(threads);
    return found;
}

static bool variable_differs(const char *environment, size_t size, const char *name)
{
    const char *ours = getenv(name);
    const size_t length = strlen(name);

    for (const char *entry = environment; entry < environment + size; entry += strlen(entry) + 1)
        if (strncmp(entry, name, length) == 0 && entry[length] == '=')
            return !ours || strcmp(entry + length + 1, ours) != 0;
    return ours != NULL;
}

static bool environment_differs(uint32_t pid, const char *const *names, size_t count)
{
    size_t size;
    char *environment = proc_read_whole(pid, "environ", &size);
    bool differs = false;

    /* A process that is ending shows an empty one too, but then no command line either. */
    if (environment && !size) {
        char *command = proc_read_whole(pid, "cmdline", &size);
        count = command && size ? count : 0;
        size = 0;
        free(command);
    }
    for (size_t i = 0; environment && !differs && i < count; i++)
        differs = variable_differs(environment, size, names[i]);
    free(environment);
    return differs;
}

bool inspect_loader_differs(uint32_t pid)
{
    static const char *const names[] = {
        "VKMEM_DISABLE", "VK_IMPLICIT_LAYER_PATH", "VK_LOADER_LAYERS_ENABLE",
        "XDG_DATA_DIRS", "XDG_DATA_HOME",          "XDG_CONFIG_HOME",
        "HOME",
    };
    return environment_differs(pid, names, ARRAY_SIZE(names));
}

static bool namespace_differs(uint32_t pid, const char *kind)
{
    char path[64];
    struct stat ours;
    struct stat theirs;

    snprintf(path, sizeof(path), "/proc/self/ns/%s", kind);
    if (stat(path, &ours) < 0)
        return false;
    snprintf(path, sizeof(path), "/proc/%" PRIu32 "/ns/%s", pid, kind);
    return stat(path, &theirs) == 0 && theirs.st_ino != ours.st_ino;
}

bool inspect_route_differs(uint32_t pid)
{
    static const char *const names[] = {"VKMEM_SOCKET"};
    return environment_differs(pid, names, ARRAY_SIZE(names)) || namespace_differs(pid, "net") ||
           namespace_differs(pid, "mnt");
}
