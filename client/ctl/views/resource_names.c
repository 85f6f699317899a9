#include "client/ctl/views/resource_names.h"

#include "common/util.h"
#include "report.pb-c.h"

#include <inttypes.h>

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
