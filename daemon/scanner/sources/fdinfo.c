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

/*
 * The keys that give a region's size, in order of preference. They are never added. The total goes
 * by where a buffer was asked for, as Vulkan's heaps do, and the next two by where it lies now.
 */
enum key {
    KEY_TOTAL,
    KEY_MEMORY,
    KEY_RESIDENT,
    KEY_SHARED,
    KEYS,
};

static const char *const key_prefixes[KEYS] = {
    [KEY_TOTAL] = "drm-total-",
    [KEY_MEMORY] = "drm-memory-",
    [KEY_RESIDENT] = "drm-resident-",
    [KEY_SHARED] = "drm-shared-",
};

/* A name here may be followed by a number, as in vram0. */
static const struct {
    const char *name;
    int place;
} known_regions[] = {
    {"vram", WIRE__PLACE__PLACE_DEVICE},
    {"local", WIRE__PLACE__PLACE_DEVICE},
    {"stolen-local", WIRE__PLACE__PLACE_DEVICE},
    {"gtt", WIRE__PLACE__PLACE_HOST},
    {"cpu", WIRE__PLACE__PLACE_HOST},
    {"system", WIRE__PLACE__PLACE_HOST},
    {"stolen-system", WIRE__PLACE__PLACE_HOST},
    {"memory", WIRE__PLACE__PLACE_HOST},
    /* xe has one name for it, on a card and on an integrated GPU. */
    {"stolen", WIRE__PLACE__PLACE_UNKNOWN},
    /* amdgpu hands out registers and on-chip stores as it does memory. */
    {"gds", NOT_MEMORY},
    {"gws", NOT_MEMORY},
    {"oa", NOT_MEMORY},
    {"doorbell", NOT_MEMORY},
    {"mmioremap", NOT_MEMORY},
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
    for (enum key key = 0; key < KEYS; key++) {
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

static void add_region(const struct region *region, struct drm_fdinfo *info)
{
    int place = region_place(region);
    if (place == NOT_MEMORY || (place == NOT_KNOWN && !region->looks_like_memory))
        return;
    if (place == NOT_KNOWN)
        place = WIRE__PLACE__PLACE_UNKNOWN;

    enum key size = KEY_TOTAL;
    while (size < KEY_SHARED && !region->has[size])
        size++;
    if (region->is_garbled || size == KEY_SHARED) {
        info->incomplete = true;
        return;
    }
    info->total[place] += region->bytes[size];
    info->shared[place] += min_u64(region->bytes[KEY_SHARED], region->bytes[size]);
    info->tells_shared |= region->has[KEY_SHARED];
}

bool fdinfo_parse_drm(const char *text, struct drm_fdinfo *info)
{
    struct regions regions;
    bool has_driver = false;

    regions.count = 0;
    *info = (struct drm_fdinfo){0};
    for (; *text; text = next_line(text)) {
        if (text_take(&text, "drm-driver:"))
            has_driver = true;
        else if (text_take(&text, "drm-pdev:"))
            copy_line(info->pci, sizeof(info->pci), text);
        else if (!text_take(&text, "drm-client-id:"))
            parse_region_line(text, &regions, info);
        else if (!parse_number(text, &info->id))
            info->id = 0;
    }
    for (size_t i = 0; i < regions.count; i++)
        add_region(&regions.items[i], info);
    return has_driver;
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
