/*
 * What `vkmemctl doctor --try-drivers` found out about one build of a driver on one model of GPU.
 * Each verdict is a small file, named by its key: root's in a folder that every user can read,
 * anybody else's in their own. VKMEM_VERDICTS names one folder to use in place of both.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <vulkan/vulkan_core.h>

#define VERDICT_SYSTEM_FOLDER "/var/lib/vkmem-drivers"

/* Of two findings that differ, the later in this list stands. */
enum finding {
    FINDING_UNTRIED,
    FINDING_HELD,
    FINDING_FAILED,
};

struct verdict {
    enum finding report; /* the memory report does no harm, and tells the truth */
    enum finding ids;    /* its ids name the same memory in every process */
};

uint64_t verdict_key(const VkPhysicalDeviceProperties *properties,
                     const VkPhysicalDeviceIDProperties *ids,
                     const VkPhysicalDeviceDriverProperties *driver);

/* Where this user's verdict with that key belongs. Returns false if there is no such place. */
bool verdict_path(char *path, size_t size, uint64_t key);

/* A file's first line. What follows it is for people. */
void verdict_format(char *line, size_t size, struct verdict verdict);

/*
 * Root's and this user's, combined. A file that is missing, damaged or open to others' writing
 * counts as untried. Fit for the layer: it keeps errno, and never waits on what is not a file.
 */
struct verdict verdict_read(uint64_t key);
