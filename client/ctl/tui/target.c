#include "client/ctl/tui/target.h"

#include "client/lib/query.h"
#include "common/proc.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    CLOCK_SLACK_MS = 20, /* a start in /proc is in ticks, and the daemon's has been converted */
};

/* How many pid namespaces the process has a pid in; 0 if that cannot be seen. */
static int namespace_depth(pid_t pid)
{
    size_t size;
    char *status = proc_read_whole((uint32_t)pid, "status", &size);
    const char *line = status ? strstr(status, "\nNSpid:") : NULL;
    int depth = 0;

    while (line && *++line && *line != '\n')
        depth += *line == '\t';
    free(status);
    return depth;
}

/* A daemon outside our pid namespace has no pid here, and one in a nested one has several. */
static bool shares_our_pids(struct connection *connection)
{
    struct ucred daemon;
    socklen_t size = sizeof(daemon);

    return getsockopt(connection_fd(connection), SOL_SOCKET, SO_PEERCRED, &daemon, &size) == 0 &&
           daemon.pid > 0 && namespace_depth(daemon.pid) <= namespace_depth(getpid());
}

/* Whether the present owner of the pid was there when the daemon first heard of it. */
static bool began_in_time(const Wire__Process *process)
{
    const struct proc_stat stat = proc_read_stat(process->pid);
    const int64_t boot = (int64_t)(clock_ns(CLOCK_REALTIME) - clock_ns(CLOCK_BOOTTIME));
    const int64_t began = boot + (int64_t)stat.start_ticks * (NS_PER_S / sysconf(_SC_CLK_TCK));

    return stat.pid && began <= process->started + CLOCK_SLACK_MS * NS_PER_MS;
}

/* The pidfd is open by now, so it is of whichever process passes these checks. */
static int check_identity(struct connection *connection, const Wire__Process *process)
{
    SCOPED_REPLY(reply);
    const int error = query_snapshot(connection, &reply);
    if (error)
        return error;

    const Wire__Process *present = snapshot_find_process(reply->snapshot, process->pid);
    const bool same = present &&
                      llabs(present->started - process->started) <= CLOCK_SLACK_MS * NS_PER_MS &&
                      began_in_time(process);
    return same ? 0 : -ESRCH;
}

int target_open(struct target *target, struct connection *connection, const Wire__Process *process)
{
    *target = (struct target){.fd = -1, .pid = process->pid};
    int error = connection_open(connection);
    if (error)
        return error;
    if (!shares_our_pids(connection))
        return -EXDEV;

    target->fd = (int)syscall(SYS_pidfd_open, process->pid, 0);
    error = target->fd < 0 ? -errno : check_identity(connection, process);
    if (!error)
        error = target_signal(target, 0);
    if (error)
        target_close(target);
    return error;
}

int target_signal(const struct target *target, int signal)
{
    return syscall(SYS_pidfd_send_signal, target->fd, signal, NULL, 0) < 0 ? -errno : 0;
}

void target_close(struct target *target)
{
    if (target->fd >= 0)
        close(target->fd);
    target->fd = -1;
}
