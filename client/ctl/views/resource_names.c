#include "client/ctl/views/resource_names.h"

#include "common/util.h"
#include "report.pb-c.h"

#include <inttypes.h>
#include <string.h>

static const struct {
    const char *word, *title;
} kinds[] = {
    [WIRE__RESOURCE_KIND__RESOURCE_KIND_OTHER] = {"other", "other"},
    [WIRE__RESOURCE_KIND__RESOURCE_KIND_RENDER_TARGETS] = {"render_targets", "render targets"},
    [WIRE__RESOURCE_KIND__RESOURCE_KIND_TEXTURES] = {"textures", "textures"},
    [WIRE__RESOURCE_KIND__RESOURCE_KIND_GEOMETRY] = {"geometry", "geometry"},
    [WIRE__RESOURCE_KIND__RESOURCE_KIND_SHADER_DATA] = {"shader_data", "shader data"},
    [WIRE__RESOURCE_KIND__RESOURCE_KIND_ACCELERATION_STRUCTURES] = {"acceleration_structures",
                                                                    "acceleration structures"},
    [WIRE__RESOURCE_KIND__RESOURCE_KIND_STAGING] = {"staging", "staging"},
};

static const struct {
    uint32_t number;
    const char *name;
} formats[] = {
#include "image_formats.inc"
};

const char *resource_kind_word(size_t kind)
{
    return kind < ARRAY_SIZE(kinds) ? kinds[kind].word : NULL;
}

const char *resource_kind_key(uint32_t kind)
{
    return kinds[kind < ARRAY_SIZE(kinds) ? kind : 0].word;
}

const char *resource_kind_title(uint32_t kind)
{
    return kinds[kind < ARRAY_SIZE(kinds) ? kind : 0].title;
}

struct formatted resource_format_name(uint32_t format)
{
    for (size_t i = 0; i < ARRAY_SIZE(formats); i++)
        if (formats[i].number == format)
            return format_text("%s", formats[i].name);
    return format_text("VkFormat(%" PRIu32 ")", format);
}

const char *resource_kind_title_of_key(const char *key)
{
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
        if (strcmp(kinds[i].word, key) == 0)
            return kinds[i].title;
    return kinds[0].title;
}

struct formatted resource_image_text(uint32_t format, uint32_t width, uint32_t height,
                                     uint32_t depth)
{
    return format_text("%" PRIu32 "x%" PRIu32 "%s %s", width, height,
                       depth > 1 ? format_text("x%" PRIu32, depth).text : "",
                       resource_format_name(format).text);
}

struct formatted resource_shape_text(const Wire__Shape *shape)
{
    if (!shape)
        return (struct formatted){""};
    return shape->width
               ? resource_image_text(shape->format, shape->width, shape->height, shape->depth)
               : format_text("%s each", format_size(shape->size).text);
}
