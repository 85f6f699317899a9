/* The DRM keys are those of the kernel's Documentation/gpu/drm-usage-stats.rst. */
#include "daemon/scanner/sources/fdinfo.h"

#include "common/text.h"
#include "common/util.h"

#include <stdio.h>
#include <string.h>

enum {
    REGIONS_MAX = 32,
    REGION_NAME_SIZE = 32,
    NOT_MEMORY = -1,
    NOT_KNOWN = -2,
};

/* The keys about a region. Each is followed by the region's name. */
enum key {
    /* These give its size, in order of preference. They are never added. */
    KEY_RESIDENT,
    KEY_MEMORY, /* amdgpu's older name for the same */
    KEY_TOTAL,  /* all that was created, with pages or without */

    KEY_SHARED,
    KEY_REQUESTED, /* what was asked for there, wherever it lies */
    KEY_EVICTED,   /* the part of that which lies elsewhere */
    KEY_INTERNAL,  /* further memory, which the driver made for the client */
    KEY_REPEATED,  /* the part of the total that is in it twice */
    KEYS,
};

/* amdxdna's key for its buffers that are cut out of a larger one. It names no region. */
#define REPEATED_KEY "amdxdna_accel_driver-heap-alloc:"

static const char *const key_prefixes[KEY_REPEATED] = {
    [KEY_RESIDENT] = "drm-resident-",     [KEY_MEMORY] = "drm-memory-",
    [KEY_TOTAL] = "drm-total-",           [KEY_SHARED] = "drm-shared-",
    [KEY_REQUESTED] = "amd-requested-",   [KEY_EVICTED] = "amd-evicted-",
    [KEY_INTERNAL] = "panthor-resident-",
};

/* A name here may be followed by a number, as in vram0. */
static const struct {
    const char *name;
    int place;
} known_regions[] = {
    {"vram", PLACE(DEVICE)},
    {"local", PLACE(DEVICE)},
    {"stolen-local", PLACE(DEVICE)},
    {"gtt", PLACE(HOST)},
    {"cpu", PLACE(HOST)},
    {"system", PLACE(HOST)},
    {"stolen-system", PLACE(HOST)},
    {"memory", PLACE(HOST)},
    /* xe has one name for it, on a card and on an integrated GPU. */
    {"stolen", PLACE(UNKNOWN)},
    /* amdgpu hands out registers and on-chip stores as it does memory. */
    {"gds", NOT_MEMORY},
    {"gws", NOT_MEMORY},
    {"oa", NOT_MEMORY},
    {"doorbell", NOT_MEMORY},
    {"mmioremap", NOT_MEMORY},
    /* It is a part of "vram". */
    {"visible-vram", NOT_MEMORY},
};

struct region {
    char name[REGION_NAME_SIZE];
    uint64_t bytes[KEYS];
    bool has[KEYS];
    bool looks_like_memory; /* unlike a counter, such as drm-total-cycles-rcs */
    bool is_garbled;
};

struct regions {
    struct region items[REGIONS_MAX];
    size_t count;
};

uint64_t sum_places(const uint64_t bytes[PLACES])
{
    uint64_t sum = 0;
    for (size_t place = 0; place < PLACES; place++)
        sum += bytes[place];
    return sum;
}

static const char *next_line(const char *text)
{
    text += strcspn(text, "\n");
    return *text ? text + 1 : text;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

static bool is_line_end(const char *text)
{
    text = skip_blanks(text);
    return *text == '\n' || *text == '\0';
}

static bool parse_number(const char *value, uint64_t *number)
{
    value = skip_blanks(value);
    return text_take_number(&value, number) && is_line_end(value);
}

static void copy_line(char *out, size_t size, const char *value)
{
    value = skip_blanks(value);
    snprintf(out, size, "%.*s", (int)min_u64(strcspn(value, "\n"), size), value);
}

static int region_place(const struct region *region)
{
    for (size_t i = 0; i < ARRAY_SIZE(known_regions); i++) {
        const char *rest = region->name;
        if (text_take(&rest, known_regions[i].name) && !rest[strspn(rest, "0123456789")])
            return known_regions[i].place;
    }
    return NOT_KNOWN;
}

/* NULL if there are too many, or the name is too long. */
static struct region *regions_find(struct regions *regions, const char *name, size_t length)
{
    if (length >= REGION_NAME_SIZE)
        return NULL;
    for (size_t i = 0; i < regions->count; i++)
        if (strncmp(regions->items[i].name, name, length) == 0 && !regions->items[i].name[length])
            return &regions->items[i];
    if (regions->count == REGIONS_MAX)
        return NULL;
    struct region *region = &regions->items[regions->count++];
    *region = (struct region){0};
    memcpy(region->name, name, length);
    return region;
}

static void region_take(struct region *region, enum key key, const char *value)
{
    uint64_t number;

    value = skip_blanks(value);
    const bool is_number = text_take_number(&value, &number);
    value = skip_blanks(value);
    const int shift = text_take(&value, "KiB") ? 10 : text_take(&value, "MiB") ? 20 : 0;

    region->looks_like_memory |= shift || key != KEY_TOTAL;
    region->is_garbled |= !is_number || !is_line_end(value) || number > BYTES_MAX >> shift;
    region->bytes[key] = number << shift;
    region->has[key] = true;
}

static void parse_region_line(const char *line, struct regions *regions, struct drm_fdinfo *info)
{
    if (text_take(&line, REPEATED_KEY)) {
        struct region *region = regions_find(regions, "memory", strlen("memory"));
        if (region)
            region_take(region, KEY_REPEATED, line);
        return;
    }
    for (enum key key = 0; key < ARRAY_SIZE(key_prefixes); key++) {
        if (!text_take(&line, key_prefixes[key]))
            continue;
        const size_t length = strcspn(line, ":\n");
        if (line[length] != ':' || text_take(&line, "cycles-"))
            return;
        struct region *region = regions_find(regions, line, length);
        if (region)
            region_take(region, key, line + length + 1);
        else
            info->incomplete = true;
        return;
    }
}

/*
 * How much of what amdgpu was asked to put in VRAM lies elsewhere. On recent kernels its total goes
 * by where a buffer was asked for, and its key for evicted memory misses the buffers that allow the
 * host as well, which are all of RADV's.
 */
static uint64_t region_spilled(const struct region *vram, uint64_t resident)
{
    const uint64_t asked = vram->bytes[vram->has[KEY_REQUESTED] ? KEY_REQUESTED : KEY_TOTAL];

    return max_u64(vram->bytes[KEY_EVICTED], excess_u64(asked, resident));
}

/* Until all regions are added, `spilled` is also among the host's, and `shared` may be too much. */
static void add_region(const struct region *region, const char *driver, struct drm_fdinfo *info)
{
    int place = region_place(region);
    if (place == NOT_MEMORY || (place == NOT_KNOWN && !region->looks_like_memory))
        return;
    if (place == NOT_KNOWN)
        place = PLACE(UNKNOWN);

    /* All of v3d's buffers have pages, but it does not call those resident that it imports. */
    enum key size = strcmp(driver, "v3d") == 0 && region->has[KEY_TOTAL] ? KEY_TOTAL : KEY_RESIDENT;
    while (size < KEY_SHARED && !region->has[size])
        size++;
    if (region->is_garbled || size == KEY_SHARED) {
        info->incomplete = true;
        return;
    }

    uint64_t bytes = excess_u64(region->bytes[size], region->bytes[KEY_REPEATED]);
    /* Recent kernels do not call the pages resident that a ROCm program has pinned. */
    if (strcmp(region->name, "cpu") == 0) {
        info->resident_in_cpu = bytes;
        bytes = max_u64(bytes, region->bytes[KEY_TOTAL]);
    }
    info->total[place] += bytes + region->bytes[KEY_INTERNAL];
    info->internal += region->bytes[KEY_INTERNAL];
    info->shared[place] += region->bytes[KEY_SHARED];
    info->tells_shared |= region->has[KEY_SHARED];
    info->tells_resident |= size != KEY_TOTAL || region->has[KEY_REPEATED];
    info->shows_device |= place == PLACE(DEVICE);
    info->shows_host |= place == PLACE(HOST);

    if (place == PLACE(DEVICE) && strcmp(driver, "amdgpu") == 0 && size != KEY_TOTAL &&
        (region->has[KEY_TOTAL] || region->has[KEY_REQUESTED] || region->has[KEY_EVICTED])) {
        info->tells_spilled = true;
        info->total[PLACE(SPILLED)] += region_spilled(region, region->bytes[size]);
    }
}

/*
 * What was asked for in VRAM and is not on the host either has no pages. Shared bytes that their
 * place has no room for are the spilled ones, whether the driver lists them where they were asked
 * for or where they lie.
 */
static void settle_places(struct drm_fdinfo *info)
{
    uint64_t *total = info->total, *shared = info->shared;

    total[PLACE(SPILLED)] = min_u64(total[PLACE(SPILLED)], total[PLACE(HOST)]);
    total[PLACE(HOST)] -= total[PLACE(SPILLED)];
    shared[PLACE(SPILLED)] = excess_u64(shared[PLACE(DEVICE)], total[PLACE(DEVICE)]) +
                             excess_u64(shared[PLACE(HOST)], total[PLACE(HOST)]);
    for (size_t place = 0; place < PLACES; place++)
        shared[place] = min_u64(shared[place], total[place]);
}

bool fdinfo_parse_drm(const char *text, struct drm_fdinfo *info)
{
    struct regions regions;
    char driver[32] = "";

    regions.count = 0;
    *info = (struct drm_fdinfo){0};
    for (; *text; text = next_line(text)) {
        if (text_take(&text, "drm-driver:"))
            copy_line(driver, sizeof(driver), text);
        else if (text_take(&text, "drm-pdev:"))
            copy_line(info->pci, sizeof(info->pci), text);
        else if (text_take(&text, "drm-engine-"))
            info->has_drawn = true;
        else if (!text_take(&text, "drm-client-id:"))
            parse_region_line(text, &regions, info);
        else if (!parse_number(text, &info->id))
            info->id = 0;
    }
    for (size_t i = 0; i < regions.count; i++)
        add_region(&regions.items[i], driver, info);
    settle_places(info);
    info->omits_imports = strcmp(driver, "panfrost") == 0 || strcmp(driver, "intel_vpu") == 0;
    return driver[0];
}

bool fdinfo_parse_dmabuf(const char *text, struct buffer *buffer)
{
    bool has_inode = false, has_size = false, has_exporter = false;

    *buffer = (struct buffer){0};
    for (; *text; text = next_line(text)) {
        if (text_take(&text, "ino:")) {
            has_inode = parse_number(text, &buffer->inode);
        } else if (text_take(&text, "size:")) {
            has_size = parse_number(text, &buffer->size) && buffer->size <= BYTES_MAX;
        } else if (text_take(&text, "exp_name:")) {
            copy_line(buffer->exporter, sizeof(buffer->exporter), text);
            has_exporter = true;
        } else if (text_take(&text, "name:\t")) {
            /* It comes last, and its owner may have put line ends and other keys into it. */
            size_t length = strlen(text);
            length -= length > 0 && text[length - 1] == '\n';
            memcpy(buffer->name, text, min_u64(length, sizeof(buffer->name) - 1));
            break;
        }
    }
    return has_inode && has_size && has_exporter;
}
