/* What the kinds of resources and the formats of images are called. */
#pragma once

#include "common/format.h"
#include "resources.pb-c.h"

#include <stddef.h>

/* Of a ResourceKind, in JSON and in options: "render_targets". NULL past the last kind. */
const char *resource_kind_word(size_t kind);

/* These take any number, as a newer daemon may know more kinds. The title is for people. */
const char *resource_kind_key(uint32_t kind);
const char *resource_kind_title(uint32_t kind);

/* The title for what resource_kind_key() gave, perhaps in another version. */
const char *resource_kind_title_of_key(const char *key);

/* "1920x1080 R8G8B8A8_UNORM". */
struct formatted resource_image_text(uint32_t format, uint32_t width, uint32_t height,
                                     uint32_t depth);

/* That for an image, or else "4.0 MiB each"; "" for NULL. */
struct formatted resource_shape_text(const Wire__Shape *shape);

/* A VkFormat without its prefix: "R8G8B8A8_UNORM". */
struct formatted resource_format_name(uint32_t format);
