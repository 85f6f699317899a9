/*
 * We make the listening socket and hand it over as systemd would. So nobody else can take the
 * address first, and there is no need to wait until the daemon is ready.
 */
#include "client/ctl/commands/run/private_daemon.h"

#include "proto/address.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    LISTEN_FD = 3, /* where sd_listen_fds() looks */
};

/* It must hold none of our pipes: whoever reads one would wait for the daemon too. */
static void arrange_descriptors(int listener, int log)
{
    const int null = open("/dev/null", O_RDONLY);
    int sources[] = {null, log, log, [LISTEN_FD] = listener};

    /* In two steps, since any of them may now have one of the numbers that they are to get. */
    for (int fd = 0; fd <= LISTEN_FD; fd++)
        sources[fd] = fcntl(sources[fd], F_DUPFD, LISTEN_FD + 1);
    for (int fd = 0; fd <= LISTEN_FD; fd++)
        dup2(sources[fd], fd);
    closefrom(LISTEN_FD + 1);
}

static _Noreturn void become_daemon(const char *program, int listener, int log, pid_t parent)
{
    char pid[16];

    /* Ctrl-C is for the command; the daemon must still be there for the report. */
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(EXIT_FAILURE);
    arrange_descriptors(listener, log);

    snprintf(pid, sizeof(pid), "%d", getpid());
    setenv("LISTEN_PID", pid, 1);
    setenv("LISTEN_FDS", "1", 1);
    /* If we are part of a service, these are meant for the command. */
    unsetenv("LISTEN_FDNAMES");
    unsetenv("NOTIFY_SOCKET");
    unsetenv("WATCHDOG_USEC");

    execl(program, "vkmemd", "--db", ":memory:", NULL);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", program, strerror(errno));
    _exit(EXIT_FAILURE);
}

int private_daemon_start(struct private_daemon *daemon, const char *program)
{
    uint64_t name;

    if (getrandom(&name, sizeof(name), 0) < 0)
        return -errno;
    snprintf(daemon->address, sizeof(daemon->address), "@vkmem-run-%016" PRIx64, name);
    const int listener = address_listen(daemon->address);
    if (listener < 0)
        return listener;

    const pid_t parent = getpid();
    daemon->log = memfd_create("vkmemd-log", MFD_CLOEXEC);
    daemon->pid = daemon->log < 0 ? -1 : fork();
    if (daemon->pid == 0)
        become_daemon(program, listener, daemon->log, parent);
    const int error = daemon->pid < 0 ? -errno : 0;
    close(listener);
    return error;
}

void private_daemon_stop(struct private_daemon *daemon)
{
    /* If it died and was reaped along with the command's orphans, its pid is no longer ours. */
    if (daemon->pid > 0 && waitpid(daemon->pid, NULL, WNOHANG) == 0) {
        kill(daemon->pid, SIGKILL);
        waitpid(daemon->pid, NULL, 0);
    }
    if (daemon->pid && daemon->log >= 0)
        close(daemon->log);
}

const char *private_daemon_last_words(struct private_daemon *daemon)
{
    const off_t room = sizeof(daemon->tail) - 1;
    const off_t size = lseek(daemon->log, 0, SEEK_CUR);
    ssize_t length = pread(daemon->log, daemon->tail, (size_t)room, size > room ? size - room : 0);

    while (length > 0 && daemon->tail[length - 1] == '\n')
        length--;
    daemon->tail[length > 0 ? length : 0] = '\0';
    const char *newline = strrchr(daemon->tail, '\n');
    return newline ? newline + 1 : daemon->tail;
}
