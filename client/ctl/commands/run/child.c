#include "client/ctl/commands/run/child.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EXIT_CANNOT_RUN = 126,
    EXIT_NOT_FOUND = 127,
    EXIT_SIGNAL_BASE = 128,
};

/* Not those that stop a process: the shell waits for us, so we must stop along with the command. */
static const int relayed[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGABRT,  SIGUSR1, SIGUSR2,
                              SIGPIPE, SIGALRM, SIGTERM, SIGWINCH, SIGPWR};

/* Returns a pid, or a negative errno value. Not posix_spawn, which cannot keep SIGCHLD ignored. */
static pid_t child_start(char *const argv[], const sigset_t *mask, sighandler_t on_child,
                         int *exec_error)
{
    int news[2];
    if (pipe2(news, O_CLOEXEC) < 0)
        return -errno;

    pid_t pid = fork();
    if (pid == 0) {
        signal(SIGCHLD, on_child);
        sigprocmask(SIG_SETMASK, mask, NULL);
        execvp(argv[0], argv);
        const int error = -errno;
        (void)!write(news[1], &error, sizeof(error));
        _exit(error == -ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
    }
    if (pid < 0)
        pid = -errno;
    close(news[1]);
    if (read(news[0], exec_error, sizeof(*exec_error)) != sizeof(*exec_error))
        *exec_error = 0;
    close(news[0]);
    return pid;
}

/* A second Ctrl-C means "now" to many programs, so none must arrive twice. */
static bool child_has_seen(pid_t pid, const siginfo_t *info)
{
    if (info->si_code != SI_KERNEL)
        return info->si_pid == pid;
    /* A terminal signals a whole process group, but tells only its session's leader of a hang-up.
     */
    if (info->si_signo == SIGALRM || (info->si_signo == SIGHUP && getsid(0) == getpid()))
        return false;
    return getpgid(pid) == getpgrp();
}

static int child_wait(pid_t pid, const sigset_t *signals)
{
    for (;;) {
        siginfo_t info;
        if (sigwaitinfo(signals, &info) < 0)
            continue;
        if (info.si_signo != SIGCHLD && !child_has_seen(pid, &info))
            kill(pid, info.si_signo);

        int how;
        for (pid_t ended; (ended = waitpid(-1, &how, WNOHANG)) > 0;)
            if (ended == pid)
                return WIFEXITED(how) ? WEXITSTATUS(how) : EXIT_SIGNAL_BASE + WTERMSIG(how);
    }
}

int child_run(char *const argv[], int *status)
{
    sigset_t signals;
    sigset_t inherited;

    sigemptyset(&signals);
    sigaddset(&signals, SIGCHLD);
    for (size_t i = 0; i < ARRAY_SIZE(relayed); i++)
        sigaddset(&signals, relayed[i]);
    for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
        sigaddset(&signals, number);
    sigprocmask(SIG_BLOCK, &signals, &inherited);

    /* An orphan that has also cleared its environment is then still known as our descendant. */
    prctl(PR_SET_CHILD_SUBREAPER, 1);

    int exec_error = 0;
    const pid_t pid = child_start(argv, &inherited, signal(SIGCHLD, SIG_DFL), &exec_error);
    *status = pid < 0 ? -1 : child_wait(pid, &signals);
    return pid < 0 ? pid : exec_error;
}
