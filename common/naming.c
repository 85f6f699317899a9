#include "common/naming.h"

#include "common/proc.h"
#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum {
    COMM_LENGTH_MAX = 15,
    ARGUMENTS_SIZE = 2048,
    /* The kernel runs a script as INTERPRETER [OPTION] SCRIPT. */
    SCRIPT_INDEX_MAX = 2,
};

/* A piece of a longer string. */
struct word {
    const char *text;
    size_t length;
};

static struct word word_of(const char *text)
{
    return (struct word){text, strlen(text)};
}

static bool word_starts(struct word word, const char *prefix)
{
    return word.length >= strlen(prefix) && memcmp(word.text, prefix, strlen(prefix)) == 0;
}

static bool word_is(struct word word, const char *text)
{
    return word.length == strlen(text) && word_starts(word, text);
}

/* Takes the word up to the next `separator` off the front of `rest`. Empty at the end. */
static struct word word_take(struct word *rest, char separator)
{
    while (rest->length && rest->text[0] == separator)
        *rest = (struct word){rest->text + 1, rest->length - 1};

    const char *end = memchr(rest->text, separator, rest->length);
    const struct word word = {rest->text, end ? (size_t)(end - rest->text) : rest->length};
    *rest = (struct word){rest->text + word.length, rest->length - word.length};
    return word;
}

/* Whether it is in `list`, which is separated by spaces. */
static bool word_is_in(struct word word, const char *list)
{
    struct word rest = word_of(list);

    for (struct word item; (item = word_take(&rest, ' ')).length;)
        if (item.length == word.length && memcmp(item.text, word.text, word.length) == 0)
            return true;
    return false;
}

/* What follows the last `mark`, or all of it if there is none. */
static struct word word_after_last(struct word word, char mark)
{
    const char *last = memrchr(word.text, mark, word.length);
    return last ? (struct word){last + 1, word.length - (size_t)(last + 1 - word.text)} : word;
}

static struct word word_base(struct word path)
{
    return word_after_last(path, '/');
}

static bool word_has_extension(struct word path, const char *extensions)
{
    const struct word extension = word_after_last(path, '.');
    return extension.length < path.length && word_is_in(extension, extensions);
}

/* ---- The name ---- */

/* Drops the padding that a rewritten title leaves, and the newline of `comm`. */
static struct word file_read(const char *folder, const char *file, char *text, size_t size)
{
    ssize_t length = proc_read(text, size, AT_FDCWD, "%s/%s", folder, file);
    while (length > 0 && strchr(" \n", text[length - 1]))
        length--;
    length = length < 0 ? 0 : length;
    text[length] = '\0';
    return (struct word){text, (size_t)length};
}

/* Empty unless the caller may trace the process. */
static struct word executable_read(const char *folder, char *text, size_t size)
{
    static const char deleted[] = " (deleted)";
    char path[256];

    snprintf(path, sizeof(path), "%s/exe", folder);
    const ssize_t got = readlink(path, text, size);
    size_t length = got > 0 && (size_t)got < size ? (size_t)got : 0;
    text[length] = '\0';
    if (length > strlen(deleted) && strcmp(text + length - strlen(deleted), deleted) == 0)
        length -= strlen(deleted);
    return word_base((struct word){text, length});
}

/* The file name of a Windows program, which is what Wine leaves as the first argument. */
static struct word windows_program(struct word argument)
{
    static const char suffix[] = ".exe";

    for (size_t end = strlen(suffix); end <= argument.length; end++)
        if ((end == argument.length || argument.text[end] == ' ') &&
            strncasecmp(argument.text + end - strlen(suffix), suffix, strlen(suffix)) == 0)
            return word_after_last(word_base((struct word){argument.text, end}), '\\');
    return word_of("");
}

static bool is_dynamic_loader(struct word file)
{
    return word_starts(file, "ld-linux") || word_starts(file, "ld-musl") ||
           word_starts(file, "ld-2.") || word_starts(file, "ld.so") || word_starts(file, "ld64.so");
}

/* Takes an option's value, which may be empty, off arguments that begin with the option's end. */
static struct word value_take(struct word *arguments)
{
    if (arguments->length < 2 || arguments->text[1])
        return word_take(arguments, '\0');
    *arguments = (struct word){arguments->text + 1, arguments->length - 1};
    return word_of("");
}

/* Takes the loader's options off `arguments`, and returns the program that it was told to run. */
static struct word loaded_program(struct word *arguments)
{
    struct word argument, argv0 = word_of("");

    while (word_starts(argument = word_take(arguments, '\0'), "--")) {
        if (word_is(argument, "--argv0"))
            argv0 = value_take(arguments);
        else if (!word_is_in(argument, "-- --inhibit-cache"))
            value_take(arguments);
    }
    return argv0.length ? argv0 : argument;
}

static bool comm_came_from(const char *comm, struct word file)
{
    return comm[0] &&
           (strlen(comm) == COMM_LENGTH_MAX ? word_starts(file, comm) : word_is(file, comm));
}

/* The path in the first argument. Chromium and others rewrite all their arguments into that one. */
static struct word invoked_path(struct word first)
{
    const char *options = memmem(first.text, first.length, " --", strlen(" --"));

    if (options)
        first.length = (size_t)(options - first.text);
    return word_starts(first, "/proc/") ? word_of("") : first;
}

static struct word name_choose(const char *comm, struct word executable, struct word arguments)
{
    struct word first = word_take(&arguments, '\0');
    const bool loaded = is_dynamic_loader(executable) || is_dynamic_loader(word_base(first));

    if (is_dynamic_loader(word_base(first)))
        first = loaded_program(&arguments);
    if (word_is_in(word_base(first), "wine wine64 wine-preloader wine64-preloader")) {
        struct word rest = arguments;
        const struct word program = windows_program(word_take(&rest, '\0'));
        first = program.length ? program : first;
    }
    const struct word path = invoked_path(first), invoked = word_base(path);
    if (windows_program(path).length)
        return windows_program(path);
    if (loaded && invoked.length)
        return invoked;

    /* The kernel named it after the file that was run: the program, a link to it, or a script. */
    if (comm_came_from(comm, invoked))
        return invoked;
    if (comm_came_from(comm, executable))
        return executable;
    struct word title = path;
    const struct word titled = word_base(word_take(&title, ' '));
    if (comm_came_from(comm, titled))
        return titled;
    for (int index = 1; index <= SCRIPT_INDEX_MAX; index++) {
        const struct word script = word_base(word_take(&arguments, '\0'));
        if (comm_came_from(comm, script))
            return script;
    }

    /* It has renamed its main thread. Prefer a link's name: python3 to python3.11. */
    const bool is_path = !title.length && (word_starts(path, "/") || word_starts(path, "./"));
    const bool is_stem = invoked.length <= executable.length &&
                         memcmp(invoked.text, executable.text, invoked.length) == 0;
    if (invoked.length && (is_path || is_stem || !executable.length))
        return invoked;
    return executable.length ? executable : word_of(comm);
}

void naming_read_name(char *out, size_t size, const char *folder)
{
    char comm[64], executable[PATH_MAX], arguments[ARGUMENTS_SIZE];
    const int saved_errno = errno;

    file_read(folder, "comm", comm, sizeof(comm));
    const struct word name =
        name_choose(comm, executable_read(folder, executable, sizeof(executable)),
                    file_read(folder, "cmdline", arguments, sizeof(arguments)));
    snprintf(out, size, "%.*s", (int)name.length, name.text);
    errno = saved_errno;
}

void naming_read_command(char *out, size_t size, const char *folder)
{
    const int saved_errno = errno;
    const size_t length = file_read(folder, "cmdline", out, size).length;

    for (size_t i = 0; i < length; i++)
        if (!out[i])
            out[i] = ' ';
    errno = saved_errno;
}

/* ---- The label ---- */

/* Each member is a list of words. */
struct interpreter {
    const char *names;      /* without a version */
    const char *extensions; /* of its scripts */
    const char *flags;      /* arguments that take no value and name no script */
    const char *valued;     /* options whose value may look like a script */
    const char *inlined;    /* options after which there is no script */
};

static const struct interpreter interpreters[] = {
    {"python pypy ipython", "py pyc pyz", "-b -B -E -i -I -O -OO -P -q -s -S -u -v", "-W -X", "-c"},
    {"node nodejs electron deno bun", "js mjs cjs ts mts asar", "run",
     "-r --require --import --loader --experimental-loader --preload --title",
     "-e --eval -p --print eval"},
    {"java", "jar java", "-jar", "-cp -classpath --class-path -p --module-path", ""},
    {"mono mono-sgen dotnet", "exe dll", "exec", "", ""},
    {"ruby", "rb", "-w", "-r -I", "-e"},
    {"perl", "pl", "-w -T", "-I", "-e -E"},
    {"lua luajit", "lua", "", "-l", "-e"},
    {"julia", "jl", "", "-L --load", "-e -E --eval --print"},
    {"php", "php phar", "-f", "-c -d", "-r"},
    {"sh bash dash zsh", "sh", "-e -eu -u -x", "-o --rcfile", "-c -ec -ic -lc -xc"},
};

static const struct interpreter *interpreter_find(const char *name)
{
    struct word stem = word_of(name);

    while (stem.length && strchr("0123456789.", stem.text[stem.length - 1]))
        stem.length--;
    for (size_t i = 0; i < ARRAY_SIZE(interpreters); i++)
        if (word_is_in(stem, interpreters[i].names))
            return &interpreters[i];
    return NULL;
}

/*
 * A path with spaces in a folder's name reads as several words. The last has the extension, and a
 * slash after the end of that name. Any other word may be an argument, and so a secret.
 */
static struct word script_complete(const struct interpreter *interpreter, struct word first,
                                   struct word rest)
{
    if (!memchr(first.text, '/', first.length) ||
        word_has_extension(first, interpreter->extensions))
        return first;
    for (struct word word; (word = word_take(&rest, ' ')).length && !strchr("-/.", word.text[0]);)
        if (memchr(word.text, '/', word.length) &&
            word_has_extension(word, interpreter->extensions))
            return word;
    return first;
}

/* The script among an interpreter's arguments, with "-m NAME" for a module. Empty if unsure. */
static struct word script_find(const struct interpreter *interpreter, struct word rest)
{
    /* After any other option, a word may be its value, or a part of a value that has spaces. */
    bool in_doubt = false;
    /* Such a word may also be the script, and then the options after it are the script's own. */
    bool may_be_past = false;

    for (struct word word; (word = word_take(&rest, ' ')).length;) {
        if (word_is(word, "-") || word_is_in(word, interpreter->inlined) ||
            (may_be_past && word_starts(word, "-")))
            break;
        if (word_is(word, "-m")) {
            const struct word module = word_take(&rest, ' ');
            return (struct word){word.text, (size_t)(module.text - word.text) + module.length};
        }
        if (word_is_in(word, interpreter->flags)) {
            in_doubt = false;
        } else if (word_starts(word, "-")) {
            in_doubt = true;
            if (word_is_in(word, interpreter->valued))
                word_take(&rest, ' ');
        } else if (!in_doubt) {
            return word_base(script_complete(interpreter, word, rest));
        } else if (word_has_extension(word, interpreter->extensions)) {
            return word_base(word);
        } else {
            may_be_past = true;
        }
    }
    return word_of("");
}

void naming_label(char *out, size_t size, const char *name, const char *command)
{
    const struct interpreter *interpreter = interpreter_find(name);
    struct word rest = word_of(command && interpreter ? command : ""), word;

    /* A loader may come first, and the interpreter's own path may have spaces. */
    do
        word = word_take(&rest, ' ');
    while (word.length && !word_is(word_base(word), name));

    const struct word script = interpreter ? script_find(interpreter, rest) : word_of("");
    snprintf(out, size, "%s%s%.*s", name, script.length ? " " : "", (int)script.length,
             script.text);
}
