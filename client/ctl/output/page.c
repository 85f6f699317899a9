#include "client/ctl/output/page.h"

#include "client/ctl/output/scrubber.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>

enum {
    ROWS_MAX = 1000,
    REAL_DIGITS = 15,
};

/* What goes before the document, and after it. */
static const uint8_t page_head[] = {
#include "page_head.inc"
};
static const uint8_t page_tail[] = {
#include "page_tail.inc"
};

struct emitter page_begin(const char *kind)
{
    struct emitter out = emitter_begin();
    struct utsname system = {0};

    uname(&system);
    emitter_text(&out, "page", kind);
    emitter_time(&out, "made", (int64_t)clock_ns(CLOCK_REALTIME));
    emitter_text(&out, "version", VKMEM_VERSION);
    emitter_text(&out, "kernel", system.release);
    emitter_text(&out, "architecture", system.machine);
    return out;
}

/* The rows past the limit become one, which has the sum of their sizes and says how many it is. */
static void rows_cut(json_t *rows)
{
    const size_t count = json_array_size(rows);
    json_int_t size = 0;

    if (count <= ROWS_MAX)
        return;
    for (size_t i = count; i-- > ROWS_MAX;) {
        size += json_integer_value(json_object_get(json_array_get(rows, i), "size"));
        json_array_remove(rows, i);
    }
    json_array_append_new(
        rows, json_pack("{sIsI}", "rest", (json_int_t)(count - ROWS_MAX), "size", size));
}

static void document_cut(json_t *document)
{
    static const char *const lists[] = {"groups",      "blocks",       "undestroyed", "made",
                                        "made_blocks", "made_dmabufs", "changes",     "programs"};
    json_t *report = json_object_get(document, "report");

    /* `groups` tells the same in fewer rows. */
    json_object_del(report, "at_peak");
    for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
        rows_cut(json_object_get(report, lists[i]));
        rows_cut(json_object_get(json_object_get(document, "comparison"), lists[i]));
    }
}

/* Only a < could end the script element that holds the document, and JSON has it only in texts. */
static int write_escaped(const char *bytes, size_t size, void *stream)
{
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == '<')
            fputs("\\u003c", stream);
        else
            fputc(bytes[i], stream);
    }
    return 0;
}

int page_write(struct emitter *document, FILE *stream)
{
    json_t *tree = emitter_to_tree(document);
    int error = tree ? 0 : -ENOMEM;

    document_cut(tree);
    error = error ?: scrubber_clean(tree);
    if (!error) {
        fwrite(page_head, 1, sizeof(page_head), stream);
        if (json_dump_callback(tree, write_escaped, stream,
                               JSON_COMPACT | JSON_REAL_PRECISION(REAL_DIGITS)) < 0)
            error = -ENOMEM;
        fwrite(page_tail, 1, sizeof(page_tail), stream);
    }
    json_decref(tree);
    return error;
}
