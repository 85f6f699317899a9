#include "layer/base/budget.h"

#include "common/util.h"
#include "layer/base/fork.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>

enum {
    DEVICES_MAX = 64,
    PERIOD_MS = 500,
    /* A slow driver is asked less often, so that it takes at most this part of the time. */
    TIME_SHARE = 100,
    EXIT_PATIENCE_MS = 500,
};

static struct {
    pthread_mutex_t lock; /* held while a driver is asked */
    struct {
        struct device *device;
        void *loader;
    } devices[DEVICES_MAX];
    size_t count;
    _Atomic uint64_t due;
    atomic_bool exiting, renewing;
} budgets;

void budget_init(void)
{
    pthread_mutex_init(&budgets.lock, NULL);
    budgets.count = 0;
    budgets.renewing = false;
}

/* Unlike atexit(), these can take a handler back: the second runs and removes those of `owner`. */
int __cxa_atexit(void (*handler)(void *), void *argument, void *owner);
void __cxa_finalize(void *owner);

/* Many programs exit with a device alive. The driver's own handlers are older, and so run later. */
static void budget_end_at_exit(void *unused)
{
    const struct timespec limit =
        timespec_from_ns(clock_ns(CLOCK_REALTIME) + EXIT_PATIENCE_MS * NS_PER_MS);

    (void)unused;
    if (budgets.renewing)
        return;
    budgets.exiting = true;
    if (pthread_mutex_timedlock(&budgets.lock, &limit) == 0)
        pthread_mutex_unlock(&budgets.lock);
}

/* With the lock held, for each device: its driver may be newer than the handler. */
static void budget_renew_exit_handler(void)
{
    budgets.renewing = true;
    __cxa_finalize(&budgets);
    budgets.renewing = false;
    if (__cxa_atexit(budget_end_at_exit, NULL, &budgets) != 0)
        budgets.exiting = true;
}

static bool budget_ask(struct device *device)
{
    VkPhysicalDeviceMemoryBudgetPropertiesEXT answer = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT,
    };
    VkPhysicalDeviceMemoryProperties2 memory = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_PROPERTIES_2,
        .pNext = &answer,
    };
    bool changed = false;

    device->instance->GetPhysicalDeviceMemoryProperties2(device->physical, &memory);
    for (size_t heap = 0; heap < min_u64(device->memory.memoryHeapCount, VK_MAX_MEMORY_HEAPS);
         heap++)
        changed |= atomic_exchange(&device->heap_budgets[heap], answer.heapBudget[heap]) !=
                   answer.heapBudget[heap];
    if (changed)
        device->budgets_changed = true;
    return changed;
}

void budget_start(struct device *device)
{
    fork_guard_enter();
    budget_ask(device);
    /* Some programs unload the loader with a device alive, and the question passes through it. */
    void *loader = dlopen("libvulkan.so.1", RTLD_LAZY | RTLD_NOLOAD);

    pthread_mutex_lock(&budgets.lock);
    budget_renew_exit_handler();
    const bool fits = budgets.count < DEVICES_MAX;
    if (fits) {
        budgets.devices[budgets.count].device = device;
        budgets.devices[budgets.count++].loader = loader;
    }
    pthread_mutex_unlock(&budgets.lock);
    if (!fits && loader)
        dlclose(loader);
    fork_guard_leave();
}

void budget_stop(const struct device *device)
{
    void *loader = NULL;

    pthread_mutex_lock(&budgets.lock);
    for (size_t i = 0; i < budgets.count; i++) {
        if (budgets.devices[i].device == device) {
            loader = budgets.devices[i].loader;
            budgets.devices[i] = budgets.devices[--budgets.count];
            break;
        }
    }
    pthread_mutex_unlock(&budgets.lock);
    if (loader) {
        fork_guard_enter();
        dlclose(loader);
        fork_guard_leave();
    }
}

static bool budget_ask_all(void)
{
    bool changed = false;

    pthread_mutex_lock(&budgets.lock);
    const uint64_t began = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    for (size_t i = 0; i < budgets.count && !budgets.exiting; i++)
        changed |= budget_ask(budgets.devices[i].device);
    const uint64_t cost = clock_ns(CLOCK_THREAD_CPUTIME_ID) - began;
    budgets.due = clock_ns(CLOCK_MONOTONIC) + max_u64(PERIOD_MS * NS_PER_MS, cost * TIME_SHARE);
    pthread_mutex_unlock(&budgets.lock);
    return changed;
}

bool budget_refresh(uint64_t now)
{
    if (now < budgets.due)
        return false;

    const bool changed = fork_guard_enter() && budget_ask_all();
    fork_guard_leave();
    return changed;
}
