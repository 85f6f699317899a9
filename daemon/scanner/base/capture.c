#include "daemon/scanner/base/capture.h"

#include "common/array.h"
#include "common/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_LINE "vkmem capture 1"
#define LAST_LINE "end"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define BLANKS " \t"

enum {
    FILE_SIZE_MAX = 16 * 1024 * 1024,
    ENTRIES_MAX = 20000,
};

static FILE *recording;

static struct {
    char *text; /* the file, which the entries are cut out of */
    struct capture_entry *entries;
    size_t count, capacity;
} loaded;

/* ---- Recording ---- */

void capture_record(FILE *out)
{
    recording = out;
    fputs(FIRST_LINE "\n# Written by vkmem-scanner " VKMEM_VERSION ". Lines like this one are "
                     "comments, and may be added.\n",
          out);
}

void capture_finish(void)
{
    fputs(LAST_LINE "\n", recording);
    recording = NULL;
}

bool capture_is_recording(void)
{
    return recording;
}

void capture_put_value(const char *kind, const char *subject, const char *text)
{
    if (recording)
        fprintf(recording, "%s %s = %s\n", kind, subject, text);
}

void capture_put_heading(const char *format, ...)
{
    char heading[128];

    TEXT_FORMAT(heading, format);
    if (recording)
        fprintf(recording, "%s\n", heading);
}

void capture_put_lines(const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    const int length = recording ? vasprintf(&text, format, arguments) : -1;
    va_end(arguments);
    if (length < 0)
        return;
    for (char *rest, *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
        fprintf(recording, "    %s\n", line);
    free(text);
}

/* ---- Replaying ---- */

/* Returns NULL, or why it cannot be read. */
static const char *capture_read_file(const char *path)
{
    struct stat status;
    const char *fault = NULL;

    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0)
        fault = strerror(errno);
    else if (!S_ISREG(status.st_mode))
        fault = "it is not an ordinary file";
    else if (status.st_size > FILE_SIZE_MAX)
        fault = "it is larger than the limit of 16 MiB";
    else if (!(loaded.text = calloc((size_t)status.st_size + 1, 1)))
        fault = "out of memory";
    else if (read(fd, loaded.text, (size_t)status.st_size) != status.st_size)
        fault = "it cannot be read to its end";
    else if (memchr(loaded.text, '\0', (size_t)status.st_size))
        fault = "it is not plain text in UTF-8";
    if (fd >= 0)
        close(fd);
    return fault;
}

/* Cuts the next line off `*rest`, less the blanks at its end. NULL after the last. */
static char *take_line(char **rest)
{
    char *line = strsep(rest, "\n");

    for (size_t length = line ? strlen(line) : 0; length && strchr(BLANKS "\r", line[length - 1]);)
        line[--length] = '\0';
    return line;
}

/* Returns NULL, or what is wrong with the line. */
static const char *capture_add_entry(char *line, size_t number)
{
    char *subject = strchr(line, ' ');
    if (!subject)
        return "it is neither an entry nor a comment";
    if (loaded.count == ENTRIES_MAX ||
        !array_reserve(loaded.entries, loaded.capacity, loaded.count + 1))
        return "there are more entries than the limit of 20,000";

    char *equals = strstr(subject, " ="), *text = subject + strlen(subject);
    if (equals) {
        text = equals + 2 + strspn(equals + 2, BLANKS);
        *equals = '\0';
    }
    *subject = '\0';
    loaded.entries[loaded.count++] = (struct capture_entry){line, subject + 1, text, number};
    return NULL;
}

/* An entry's lines close up where they lie. Their indentation makes room for the terminator. */
static const char *capture_parse(char *rest, size_t *number)
{
    char *text_end = NULL;

    text_take((const char **)&rest, BYTE_ORDER_MARK);
    const char *first = take_line(&rest);
    if (strchr(first, '\r'))
        return "its lines end in a carriage return alone, and need a newline";
    if (strcmp(first, FIRST_LINE) != 0)
        return text_take(&first, "vkmem capture ") ? "the capture is of a later version of vkmem"
                                                   : "a capture starts with '" FIRST_LINE "'";
    for (char *line; (line = take_line(&rest));) {
        const size_t indentation = strspn(line, BLANKS);
        const char *fault = NULL;

        ++*number;
        if (strcmp(line, LAST_LINE) == 0)
            return NULL;
        if (!*line || *line == '#')
            continue;
        if (!indentation) {
            fault = capture_add_entry(line, *number);
            text_end = NULL;
        } else if (!loaded.count) {
            fault = "it is indented, but no entry is above it";
        } else {
            const size_t length = strlen(line + indentation);
            if (!text_end)
                text_end = loaded.entries[loaded.count - 1].text = line;
            memmove(text_end, line + indentation, length);
            text_end = stpcpy(text_end + length, "\n");
        }
        if (fault)
            return fault;
    }
    return "the capture is cut short: its last line should be '" LAST_LINE "'";
}

bool capture_load(const char *path, char fault[CAPTURE_FAULT_SIZE])
{
    size_t number = 1;

    const char *cause = capture_read_file(path);
    if (cause)
        snprintf(fault, CAPTURE_FAULT_SIZE, "%s", cause);
    else if ((cause = capture_parse(loaded.text, &number)))
        snprintf(fault, CAPTURE_FAULT_SIZE, "line %zu: %s", number, cause);
    return !cause;
}

bool capture_is_replaying(void)
{
    return loaded.text;
}

const struct capture_entry *capture_next(const struct capture_entry *entry)
{
    const size_t index = entry ? (size_t)(entry - loaded.entries) + 1 : 0;
    return index < loaded.count ? &loaded.entries[index] : NULL;
}

const char *capture_find(const char *kind, const char *subject, const char *start)
{
    for (const struct capture_entry *entry = NULL; (entry = capture_next(entry));)
        if (strcmp(entry->subject, subject) == 0 && strcmp(entry->kind, kind) == 0 &&
            strncmp(entry->text, start, strlen(start)) == 0)
            return entry->text;
    return NULL;
}
