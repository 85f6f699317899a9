/*
 * What /proc shows of how another process uses Vulkan. What cannot be read counts as absent, and
 * nothing here waits long for a process that is stuck.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    INSPECTION_LABEL_SIZE = 128
};

/* What it has mapped. */
struct mappings {
    bool loader, own_layer, other_layer;
    bool lavapipe, gpu_driver; /* Vulkan's */
    bool other_driver;         /* one for OpenGL, video or compute */
    bool gpu_memory;
};

/* The threads that show that it has made a device. */
struct device_threads {
    bool sender;   /* the layer's */
    bool llvmpipe; /* lavapipe's, which OpenGL's software driver has too */
};

/* False, with `mappings` unchanged, if the process is stuck. */
bool inspect_mappings(uint32_t pid, struct mappings *mappings);

struct device_threads inspect_threads(uint32_t pid);

/* Also true if it has too many descriptors to tell quickly. */
bool inspect_may_have_gpu_open(uint32_t pid);

/* Whether it has made a Vulkan device that our layer is not part of. In doubt, it has not. */
bool inspect_hides_device(struct mappings mappings, struct device_threads threads);

/* Its name, with any script. */
void inspect_label(uint32_t pid, char label[INSPECTION_LABEL_SIZE]);
