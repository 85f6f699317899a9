#include "tests/kernel/guest.h"

#include "common/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>

#define CAPABILITIES "+sys_ptrace,+dac_read_search,+bpf,+perfmon"

bool with_bpf;

int guest_setup(void **state)
{
    with_bpf = *state != NULL;
    return harness_setup(state);
}

int guest_teardown(void **state)
{
    harness_write(LABGPU_PARAMETERS "handleless_mib", "0");
    harness_write(LABGPU_PARAMETERS "tells_resident", "0");
    harness_write("/sys/class/drm/card0/device/power/control", "on");
    return fake_daemon_teardown(state);
}

struct process *scanner_start(const char *interval)
{
    const char *argv[] = {"setpriv",
                          "--reuid=vkmem-scanner",
                          "--regid=65534",
                          "--clear-groups",
                          "--inh-caps=" CAPABILITIES,
                          "--ambient-caps=" CAPABILITIES,
                          "--bounding-set=-all," CAPABILITIES,
                          SCANNER,
                          NULL,
                          NULL,
                          NULL};
    const char **option = &argv[ARRAY_SIZE(argv) - 3];

    if (interval)
        *option++ = harness_format("--interval=%s", interval);
    if (!with_bpf)
        *option = "--no-bpf";
    struct process *scanner = process_startv(argv);
    process_await(scanner, with_bpf ? "through BPF" : "from /proc alone");
    return scanner;
}

struct process *gem_start(int card)
{
    struct process *gem = process_start(BUILD_DIR "/tests/gem");
    if (card >= 0)
        actor_do(gem, "open /dev/dri/card%d", card);
    return gem;
}

struct pair pair_start(void)
{
    struct pair pair = {gem_start(0), gem_start(0)};

    actor_do(pair.a, "create own 8M");
    actor_do(pair.a, "create frame 6M");
    actor_do(pair.b, "create own 2M");
    actor_share(pair.a, "frame", pair.b);
    pair.inode = strtoull(actor_do(pair.a, "export frame"), NULL, 10);
    return pair;
}

/* A dma-buf's line has its size, flags, mode, count, exporter and inode. With 0, all are added. */
uint64_t bufinfo_size(uint64_t inode)
{
    char *rest = harness_format("%s", harness_read("/sys/kernel/debug/dma_buf/bufinfo"));
    uint64_t sum = 0;

    for (char *line; (line = strsep(&rest, "\n"));) {
        char size[32], number[32];
        if (sscanf(line, "%31[0-9]\t%*s %*s %*s %*s %31[0-9]", size, number) == 2 &&
            (!inode || strtoull(number, NULL, 10) == inode))
            sum += strtoull(size, NULL, 10);
    }
    return sum;
}

uint64_t bufinfo_total(void)
{
    return bufinfo_size(0);
}

uint64_t fdinfo_bytes(const struct process *process, const char *key)
{
    glob_t files;
    uint64_t sum = 0;

    assert_int_equal(glob(harness_format("/proc/%d/fdinfo/*", process->pid), 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        char text[16384];
        const ssize_t length = proc_read(text, sizeof(text), AT_FDCWD, "%s", files.gl_pathv[i]);

        /* A running program may have closed the descriptor since it was listed. */
        if (length == -ENOENT)
            continue;
        assert_in_range(length, 0, sizeof(text) - 2);

        const char *line = strstr(text, key);
        char *unit = "";
        const uint64_t number = line ? strtoull(line + strlen(key) + 1, &unit, 10) : 0;
        sum += number << (strncmp(unit, " M", 2) == 0 ? 20 : strncmp(unit, " K", 2) == 0 ? 10 : 0);
    }
    globfree(&files);
    return sum;
}

uint64_t fdinfo_private(const struct process *process)
{
    return fdinfo_bytes(process, "drm-total-memory") - fdinfo_bytes(process, "drm-shared-memory");
}
