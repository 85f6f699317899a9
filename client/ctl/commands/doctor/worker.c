#include "client/ctl/commands/doctor/worker.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EXIT_PATIENCE_MS = 2000,
    EXIT_POLL_MS = 5,
};

static void worker_prepare(bool with_layer)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    /* What a driver or another layer prints must not end up in our JSON. */
    dup2(STDERR_FILENO, STDOUT_FILENO);
    if (!with_layer)
        setenv("VKMEM_DISABLE", "1", 1);

    /* Should a driver fill the machine's memory after all, the kernel is to end this first. */
    const int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
    if (score >= 0) {
        (void)!write(score, "1000", strlen("1000"));
        close(score);
    }
}

int worker_start(struct worker *worker, bool with_layer, worker_task *task, const void *argument)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;

    const pid_t pid = fork();
    if (pid == 0) {
        close(ends[0]);
        worker_prepare(with_layer);
        task(ends[1], argument);
        _exit(EXIT_SUCCESS);
    }
    const int error = pid < 0 ? -errno : 0;
    close(ends[1]);
    if (error)
        close(ends[0]);
    else
        *worker = (struct worker){.pid = pid, .channel = ends[0]};
    return error;
}

/* The wait is bounded: a process that is stuck in a GPU's kernel driver outlasts even SIGKILL. */
static void worker_reap(struct worker *worker)
{
    for (int waited = 0; worker->pid > 0 && waited < EXIT_PATIENCE_MS; waited += EXIT_POLL_MS) {
        int how = 0;
        if (waitpid(worker->pid, &how, WNOHANG) == 0) {
            poll(NULL, 0, EXIT_POLL_MS);
            continue;
        }
        worker->signal = WIFSIGNALED(how) ? WTERMSIG(how) : 0;
        worker->pid = 0;
    }
}

enum worker_event worker_receive(struct worker *worker, void *message, size_t size,
                                 uint64_t timeout_ns)
{
    const uint64_t deadline = clock_ns(CLOCK_MONOTONIC) + timeout_ns;

    for (uint64_t now; (now = clock_ns(CLOCK_MONOTONIC)) < deadline;) {
        struct pollfd channel = {.fd = worker->channel, .events = POLLIN};
        if (poll(&channel, 1, (int)min_u64((deadline - now) / NS_PER_MS + 1, INT_MAX)) <= 0)
            continue;
        if (recv(worker->channel, message, size, 0) == (ssize_t)size)
            return WORKER_SPOKE;
        worker_reap(worker);
        return WORKER_ENDED;
    }
    return WORKER_HUNG;
}

void worker_finish(struct worker *worker, bool patiently)
{
    close(worker->channel);
    if (patiently)
        worker_reap(worker);
    if (worker->pid > 0) {
        kill(worker->pid, SIGKILL);
        worker_reap(worker);
    }
}
