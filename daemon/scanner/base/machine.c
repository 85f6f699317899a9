#include "daemon/scanner/base/machine.h"

#include "common/proc.h"
#include "common/text.h"
#include "daemon/scanner/base/capture.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const char *machine_root = "";

/* Each of these looks at the file `file`, and leaves `out` empty if it finds nothing. */
typedef void machine_probe(struct machine_text *out, const char *file, const char *key);

static void text_set_line(struct machine_text *out, const char *line)
{
    snprintf(out->text, sizeof(out->text), "%.*s", (int)strcspn(line, "\n"), line);
}

static void probe_line(struct machine_text *out, const char *file, const char *key)
{
    char text[4096];
    const char *line = text;

    proc_read(text, sizeof(text), AT_FDCWD, "%s", file);
    while (line && strncmp(line, key, strlen(key)) != 0)
        if ((line = strchr(line, '\n')))
            line++;
    text_set_line(out, line ? line : "");
}

static void probe_link(struct machine_text *out, const char *file, const char *key)
{
    char target[PATH_MAX];

    (void)key;
    const ssize_t length = readlink(file, target, sizeof(target) - 1);
    target[length > 0 ? length : 0] = '\0';
    text_set_line(out, basename(target));
}

static void probe_path(struct machine_text *out, const char *file, const char *key)
{
    char target[PATH_MAX];
    const char *rest = realpath(file, target);

    (void)key;
    if (rest && text_take(&rest, machine_root))
        text_set_line(out, rest);
}

static void probe_existence(struct machine_text *out, const char *file, const char *key)
{
    (void)key;
    if (access(file, F_OK) == 0)
        text_set_line(out, "yes");
}

/* `kind` is the word for that probe in a capture. */
static struct machine_text machine_ask(const char *kind, machine_probe *probe, const char *path,
                                       const char *key)
{
    struct machine_text answer = {""};
    char file[PATH_MAX];

    if (capture_is_replaying()) {
        text_set_line(&answer, capture_find(kind, path, key) ?: "");
        return answer;
    }
    snprintf(file, sizeof(file), "%s%s", machine_root, path);
    probe(&answer, file, key);
    if (*answer.text)
        capture_put_value(kind, path, answer.text);
    return answer;
}

struct machine_text machine_read(const char *key, const char *path, ...)
{
    struct machine_text name, value = {""};

    TEXT_FORMAT(name.text, path);
    const struct machine_text line = machine_ask("file", probe_line, name.text, key);
    const char *rest = line.text;
    if (text_take(&rest, key))
        text_set_line(&value, rest + strspn(rest, " \t"));
    return value;
}

bool machine_read_number(uint64_t *number, const char *key, const char *path, ...)
{
    struct machine_text name;

    TEXT_FORMAT(name.text, path);
    const struct machine_text value = machine_read(key, "%s", name.text);
    const char *rest = value.text;
    return text_take_number(&rest, number);
}

struct machine_text machine_link_name(const char *path, ...)
{
    struct machine_text name;

    TEXT_FORMAT(name.text, path);
    return machine_ask("link", probe_link, name.text, "");
}

struct machine_text machine_real_path(const char *path, ...)
{
    struct machine_text name;

    TEXT_FORMAT(name.text, path);
    return machine_ask("path", probe_path, name.text, "");
}

bool machine_has(const char *path, ...)
{
    struct machine_text name;

    TEXT_FORMAT(name.text, path);
    return machine_ask("exists", probe_existence, name.text, "").text[0];
}

/* The names, each followed by a space, for free(). NULL if there is no such folder. */
static char *folder_list(const char *path, const char *start)
{
    char folder[PATH_MAX], *names = NULL;
    struct dirent **entries;
    size_t size;

    snprintf(folder, sizeof(folder), "%s%s", machine_root, path);
    const int count = scandir(folder, &entries, NULL, versionsort);
    if (count < 0)
        return NULL;
    FILE *out = open_memstream(&names, &size);
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (out && *name != '.' && strncmp(name, start, strlen(start)) == 0)
            fprintf(out, "%s ", name);
        free(entries[i]);
    }
    free(entries);
    if (out)
        fclose(out);
    return names;
}

void machine_list(machine_visitor *visit, void *context, const char *start, const char *path, ...)
{
    struct machine_text folder;
    char *rest;

    TEXT_FORMAT(folder.text, path);
    char *names = capture_is_replaying() ? strdup(capture_find("list", folder.text, start) ?: "")
                                         : folder_list(folder.text, start);
    if (!names)
        return;
    if (*names)
        capture_put_value("list", folder.text, names);
    for (char *name = strtok_r(names, " ", &rest); name; name = strtok_r(NULL, " ", &rest))
        visit(context, name);
    free(names);
}
