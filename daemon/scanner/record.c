#include "daemon/scanner/record.h"

#include "daemon/scanner/base/capture.h"

#include <err.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

static void discard_scan(void *context, Wire__Scan *scan)
{
    (void)context;
    (void)scan;
}

/* Returns the capture, for free(); or NULL if BPF has failed and is given up. */
static char *record_sample(struct sampler *sampler, size_t *size)
{
    static struct report report;
    struct utsname system;
    char *text = NULL;

    FILE *out = report_needs(open_memstream(&text, size));
    capture_record(out);
    if (uname(&system) == 0)
        capture_put_value("scanner", "kernel", system.release);
    capture_put_value("scanner", "method", sampler->iterator ? "bpf" : "procfs");
    capture_put_value("scanner", "users", sampler->reads_all_users ? "all" : "one");

    report_init(&report, discard_scan, NULL);
    const bool is_taken =
        sampler_run(sampler, &report, (struct sample_options){WALK_ALL, true, true});
    report_clear(&report);
    capture_finish();
    fclose(out);
    if (is_taken)
        return report_needs(text);
    free(text);
    return NULL;
}

static void warn_of_sleepers(const struct gpus *gpus)
{
    for (size_t i = 0; i < gpus->count; i++) {
        const struct gpu *gpu = gpus->items[i];
        if (gpu->is_asleep && (gpu_wakes_for_fdinfo(gpu) || gpu_has_driver(gpu, "nvidia")))
            warnx("the GPU at %s is asleep, so its figures are missing; capture while it is in use",
                  gpu->pci);
    }
}

static int file_replace(int fd, const char *text, size_t size)
{
    struct stat status;

    if (fd != STDOUT_FILENO && fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
        ftruncate(fd, 0) < 0)
        return -errno;
    for (size_t written = 0; written < size;) {
        const ssize_t length = write(fd, text + written, size - written);
        if (length < 0)
            return -errno;
        written += (size_t)length;
    }
    return 0;
}

int record_capture(struct sampler *sampler, int fd)
{
    size_t size;

    char *text = record_sample(sampler, &size);
    if (!text) {
        /* A GPU's identity is read only once, so the second attempt must begin with none. */
        nvml_clear(&sampler->nvml);
        census_clear(&sampler->census);
        census_init(&sampler->census);
        text = record_sample(sampler, &size);
    }
    warn_of_sleepers(&sampler->census.gpus);

    const int error = file_replace(fd, text, size);
    free(text);
    return error;
}
