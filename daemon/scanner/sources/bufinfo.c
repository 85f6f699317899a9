#include "daemon/scanner/sources/bufinfo.h"

#include "common/text.h"
#include "common/timed_read.h"
#include "common/util.h"
#include "daemon/scanner/base/machine.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* The columns of a buffer's line, between tabs. The name follows them. */
enum column {
    SIZE,
    FLAGS,
    MODE,
    COUNT,
    EXPORTER,
    INODE,
    COLUMNS
};

/* Numbers are padded to this. So a name, which may hold line ends, is too short to forge a line. */
enum {
    NUMBER_WIDTH = 8
};

static void copy_text(char out[BUFFER_TEXT_SIZE], const char *text, const char *end)
{
    memcpy(out, text, min_u64((uint64_t)(end - text), BUFFER_TEXT_SIZE - 1));
}

static bool parse_line(const char *line, struct buffer *buffer)
{
    const char *columns[COLUMNS];
    uint64_t references;

    for (enum column column = 0; column < COLUMNS; column++) {
        const size_t width = strcspn(line, "\t\n");
        if (line[width] != '\t' || (column != EXPORTER && width < NUMBER_WIDTH))
            return false;
        columns[column] = line;
        line += width + 1;
    }
    *buffer = (struct buffer){0};
    copy_text(buffer->exporter, columns[EXPORTER], columns[INODE] - 1);
    /* The buffer's next line is indented. */
    if (!text_take(&line, "<none>\n"))
        copy_text(buffer->name, line, strstr(line, "\n\t") ?: strchrnul(line, '\n'));

    if (!text_take_number(&columns[COUNT], &references))
        return false;
    buffer->references = (uint32_t)references;
    return text_take_number(&columns[SIZE], &buffer->size) &&
           text_take_number(&columns[INODE], &buffer->inode);
}

void bufinfo_parse(const char *text, struct buffers *list)
{
    struct buffer buffer;

    for (const char *end; (end = strchr(text, '\n')); text = end + 1)
        if (parse_line(text, &buffer))
            buffers_add(list, &buffer);
}

/* The last text that was read. Only one read is ever under way, and until it ends these are its. */
static char *last_text;
static size_t last_capacity;

struct bufinfo_job {
    char path[PATH_MAX];
    bool is_read;
};

static void read_text(void *data)
{
    struct bufinfo_job *job = data;

    FILE *file = fopen(job->path, "re");
    if (!file)
        return;
    job->is_read = getdelim(&last_text, &last_capacity, '\0', file) > 0 && !ferror(file);
    fclose(file);
}

bool bufinfo_read(struct buffers *list)
{
    struct bufinfo_job job = {0};

    snprintf(job.path, sizeof(job.path), "%s/sys/kernel/debug/dma_buf/bufinfo", machine_root);
    /* This goes by the capabilities that the scanner has, as access() would not. */
    if (faccessat(AT_FDCWD, job.path, R_OK, AT_EACCESS) < 0)
        return false;
    /* The kernel takes each buffer's lock, which a GPU that hangs can hold. */
    if (timed_read_run((struct read_id){0, READ_OF_BUFINFO, 0}, read_text, &job, sizeof(job)) &&
        job.is_read)
        bufinfo_parse(last_text, list);
    else
        list->overflowed = true;
    return true;
}
