#include "tests/daemon/scanner/machine.h"

#include "daemon/scanner/base/machine.h"

#include <errno.h>
#include <limits.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define FDINFO_START "pos:\t0\nflags:\t02100002\nmnt_id:\t26\n"

struct sampler sampler;
struct report report;
static char root[PATH_MAX];

int machine_setup(void **state)
{
    const int error = harness_setup(state);
    report_init(&report, fake_daemon_take, NULL);
    machine_root = realpath(harness_path(""), root);
    sampler_init(&sampler);
    sampler.reads_all_users = true;
    /* The machine's own NVML must not add to the figures. */
    sampler.nvml.retry_at = UINT64_MAX;
    return error;
}

int machine_teardown(void **state)
{
    sampler_clear(&sampler);
    report_clear(&report);
    return fake_daemon_teardown(state);
}

static const char *prepare(const char *name)
{
    char *path = harness_format("%s", harness_path(name));

    for (char *slash = path + strlen(harness_path("")); (slash = strchr(slash, '/')); slash++) {
        *slash = '\0';
        mkdir(path, 0755);
        *slash = '/';
    }
    unlink(path);
    return path;
}

static void make_link(const char *target, const char *name)
{
    assert_int_equal(symlink(target, prepare(name)), 0);
}

void machine_write(const char *text, const char *path, ...)
{
    char name[PATH_MAX];
    va_list arguments;

    va_start(arguments, path);
    vsnprintf(name, sizeof(name), path, arguments);
    va_end(arguments);
    harness_write(prepare(name), text);
}

static const char *gpu_folder(unsigned index)
{
    return harness_format("sys/devices/pci0000:00/0000:%02x:00.0", index + 1);
}

static const char *gpu_node(unsigned index)
{
    return harness_format("dev/dri/renderD%u", 128 + index);
}

void machine_set_gpu(unsigned index, const char *file, const char *text)
{
    machine_write(text, "%s/%s", gpu_folder(index), file);
}

void machine_add_gpu(unsigned index, const char *driver)
{
    const char *folder = gpu_folder(index), *whole = harness_path(folder);

    if (mknod(prepare(gpu_node(index)), S_IFCHR, makedev(DRM_MAJOR, 128 + index)) < 0)
        harness_unavailable("the right to make device files");
    machine_set_gpu(index, "power/runtime_status", "active\n");
    make_link("../../../bus/pci", harness_format("%s/subsystem", folder));
    make_link(harness_format("../../../bus/pci/drivers/%s", driver),
              harness_format("%s/driver", folder));
    make_link(whole, harness_format("sys/bus/pci/devices/%s", basename(folder)));
    make_link(whole, harness_format("sys/bus/pci/drivers/%s/%s", driver, basename(folder)));
    make_link(whole, harness_format("sys/class/drm/card%u/device", index));
    make_link(whole, harness_format("sys/class/drm/renderD%u/device", 128 + index));
    make_link("..", harness_format("sys/class/drm/card%u-DP-1/device", index));
    gpus_refresh(&sampler.census.gpus, clock_ns(CLOCK_MONOTONIC));
}

void machine_add_process(uint32_t pid, const char *name, uint64_t start_ticks)
{
    machine_write(harness_format("%u (%s) S 1 1 1 0 -1 4194560 90 0 0 0 3 1 0 0 20 0 1 0 %" PRIu64
                                 " 8192000 210\n",
                                 pid, name, start_ticks),
                  "proc/%u/stat", pid);
    machine_write(harness_format("%s\n", name), "proc/%u/comm", pid);
    machine_write(name, "proc/%u/cmdline", pid);
}

void machine_end_process(uint32_t pid)
{
    const char *folder = harness_path(harness_format("proc/%u", pid));
    assert_status(process_run("rm", "-r", folder), 0);
}

void machine_open(uint32_t pid, unsigned fd, const char *target, const char *fdinfo)
{
    make_link(target, harness_format("proc/%u/fd/%u", pid, fd));
    if (fdinfo)
        machine_write(fdinfo, "proc/%u/fdinfo/%u", pid, fd);
}

void machine_open_drm(uint32_t pid, unsigned fd, unsigned index, const char *keys)
{
    machine_open(pid, fd, harness_path(gpu_node(index)),
                 harness_format(FDINFO_START "ino:\t612\n%s", keys));
}

void machine_open_dmabuf(uint32_t pid, unsigned fd, uint64_t inode, uint64_t size)
{
    machine_open(pid, fd, "/dmabuf:",
                 harness_format(FDINFO_START "ino:\t%" PRIu64 "\nsize:\t%" PRIu64
                                             "\ncount:\t2\nexp_name:\tdrm\n",
                                inode, size));
}

void machine_close(uint32_t pid, unsigned fd)
{
    prepare(harness_format("proc/%u/fd/%u", pid, fd));
    prepare(harness_format("proc/%u/fdinfo/%u", pid, fd));
}

const char *vram_keys(unsigned id, unsigned total_mib, unsigned shared_mib)
{
    return harness_format("drm-driver:\tany\ndrm-client-id:\t%u\ndrm-total-vram:\t%u MiB\n"
                          "drm-shared-vram:\t%u MiB\n",
                          id, total_mib, shared_mib);
}

void machine_sample_as(struct sample_options options)
{
    assert_true(sampler_run(&sampler, &report, options));
}

void machine_sample(void)
{
    machine_sample_as((struct sample_options){.depth = WALK_SOME});
}
