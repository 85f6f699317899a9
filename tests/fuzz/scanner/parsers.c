/*
 * Gives any text to the scanner's parsers, and what they make of it to the tally. Besides running
 * clean, no byte that a client has may be lost or counted twice.
 */
#include "daemon/scanner/sources/bufinfo.h"
#include "daemon/scanner/tally.h"

#include <stdlib.h>
#include <string.h>

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void check_tally(const struct drm_fdinfo *info, const struct buffer *buffer)
{
    static struct gpu gpu = {.number = 1};
    static struct tally tally;
    struct census census;

    census_init(&census);
    struct holder *holder = census_holder(&census, 1);
    struct client *client = census_client(&census, 1);
    require(holder && client);
    client->gpu = &gpu;
    client->owner = holder;
    client->info = *info;
    client->read_at = 1;
    holder_claim(holder, client, 1, 3, 0);
    if (buffer)
        buffers_add(&holder->buffers, buffer);

    tally.usages[1] = (struct usage){0};
    tally_count(&tally, holder, &census);
    uint64_t counted =
        sum_places(tally.usages[1].private_bytes) + sum_places(tally.usages[1].unidentified);
    if (tally.buffers.count && tally.buffers.items[0].gpu)
        counted += tally.buffers.items[0].size;
    require(counted == sum_places(info->total));
    buffers_clear(&tally.buffers);
    census_clear(&census);
}

static void check_nvml(const char *answer)
{
    static struct gpus gpus;
    static struct nvml_readings readings;

    nvml_readings_take(&readings, answer, &gpus, 1);
    for (size_t i = 0; i < readings.count; i++)
        for (size_t j = 0; j < readings.items[i].use_count; j++)
            require(nvml_reading_find(&readings.items[i], readings.items[i].uses[j].pid) ==
                    &readings.items[i].uses[j]);
    nvml_readings_drop(&readings);
    gpus_clear(&gpus);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    struct drm_fdinfo info;
    struct buffer buffer;
    struct process_identity identity;

    char *text = strndup((const char *)bytes, size);
    require(text);
    process_parse_stat(text, &identity);

    const bool is_dmabuf = fdinfo_parse_dmabuf(text, &buffer);
    require(!is_dmabuf || buffer.size <= BYTES_MAX);
    require(!buffer.name[sizeof(buffer.name) - 1] && !buffer.exporter[sizeof(buffer.exporter) - 1]);

    fdinfo_parse_drm(text, &info);
    for (size_t place = 0; place < PLACES; place++)
        require(info.shared[place] <= info.total[place] && info.total[place] <= 32 * BYTES_MAX);
    check_tally(&info, is_dmabuf ? &buffer : NULL);
    check_nvml(text);

    struct buffers listed = {0};
    bufinfo_parse(text, &listed);
    for (size_t i = 0; i < listed.count; i++)
        require(!listed.items[i].name[BUFFER_TEXT_SIZE - 1] && listed.items[i].size <= BYTES_MAX);
    buffers_clear(&listed);
    free(text);
    return 0;
}
