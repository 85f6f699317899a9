#include "daemon/intake/unheld.h"

#include "common/figure.h"
#include "daemon/ledger/api/records.h"

#include <stdlib.h>

void unheld_clear(struct unheld *unheld)
{
    free(unheld->sample);
    *unheld = (struct unheld){0};
}

const struct sample_buffer *unheld_next(const struct unheld *unheld, const struct ledger *ledger,
                                        uint32_t *cursor)
{
    const struct sample *sample = unheld->sample;

    while (sample && *cursor < sample->buffer_count) {
        const struct sample_buffer *buffer = &sample->buffers[(*cursor)++];
        if (!ledger_holds_file(ledger, sample->dmabuf_device, buffer->inode))
            return buffer;
    }
    return NULL;
}

int64_t unheld_size(const struct unheld *unheld, const struct ledger *ledger)
{
    uint32_t cursor = 0;
    int64_t size = 0;

    if (!unheld->is_known)
        return FIGURE_UNKNOWN;
    for (const struct sample_buffer *buffer; (buffer = unheld_next(unheld, ledger, &cursor));)
        size += (int64_t)buffer->size;
    return size;
}
