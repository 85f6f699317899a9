#include "daemon/base/log.h"
#include "daemon/daemon.h"
#include "daemon/options.h"
#include "daemon/server/listener.h"
#include "daemon/service.h"
#include "proto/address.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#define DEFAULT_FOLDER "/run/vkmem"

enum {
    DESCRIPTORS_RESERVED = 4096 /* two for each program */
};

struct sockets {
    size_t count;
    int fds[SERVER_LISTENERS_MAX];
    const char *addresses[SERVER_LISTENERS_MAX]; /* NULL: systemd's */
};

static int sockets_add(struct sockets *sockets, const char *address)
{
    const int fd = listener_open(address);

    if (fd == -EADDRINUSE)
        log_error("another vkmemd is already listening on %s; stop it, or give another --socket",
                  address);
    else if (fd == -ENOTSOCK)
        log_error("cannot listen on %s: it exists and is not a socket", address);
    else if (fd < 0)
        log_error("cannot listen on %s: %s", address, strerror(-fd));
    if (fd < 0)
        return fd;
    sockets->fds[sockets->count] = fd;
    sockets->addresses[sockets->count++] = address;
    return 0;
}

/* A user who may not write to /run still gets the abstract address, for their own programs. */
static int sockets_add_defaults(struct sockets *sockets)
{
    if (address_from_environment())
        return sockets_add(sockets, address_from_environment());

    if (mkdir(DEFAULT_FOLDER, 0) == 0)
        chmod(DEFAULT_FOLDER, S_IRWXU | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH);
    const int error = access(DEFAULT_FOLDER, W_OK) ? 0 : sockets_add(sockets, ADDRESS_DEFAULT_PATH);
    return error ? error : sockets_add(sockets, ADDRESS_DEFAULT_ABSTRACT);
}

static int sockets_open(struct sockets *sockets, const struct options *options)
{
    const int count = sd_listen_fds(true);
    const size_t passed = count > 0 ? (size_t)count : 0;
    int error = 0;

    if (passed + options->socket_count > SERVER_LISTENERS_MAX) {
        log_error("at most %d sockets may be given", SERVER_LISTENERS_MAX);
        return -E2BIG;
    }
    for (; sockets->count < passed; sockets->count++)
        sockets->fds[sockets->count] = SD_LISTEN_FDS_START + (int)sockets->count;
    for (size_t i = 0; !error && i < options->socket_count; i++)
        error = sockets_add(sockets, options->sockets[i]);
    return error || sockets->count ? error : sockets_add_defaults(sockets);
}

static void sockets_unlink(const struct sockets *sockets)
{
    for (size_t i = 0; i < sockets->count; i++)
        if (sockets->addresses[i] && sockets->addresses[i][0] != '@')
            unlink(sockets->addresses[i]);
}

static int sockets_serve(const struct sockets *sockets, struct server *server)
{
    for (size_t i = 0; i < sockets->count; i++) {
        const char *address =
            sockets->addresses[i] ? sockets->addresses[i] : "a socket of systemd's";
        const int error = server_listen(server, sockets->fds[i]);
        if (error) {
            log_error("cannot listen on %s: %s", address, strerror(-error));
            return error;
        }
        log_info("listening on %s", address);
    }
    return 0;
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

/* Once there are threads, the kernel takes some 15 ms each time that it enlarges the table. */
static void reserve_descriptors(void)
{
    const int highest = fcntl(STDERR_FILENO, F_DUPFD, DESCRIPTORS_RESERVED - 1);

    if (highest >= 0)
        close(highest);
}

static const int stop_signals[] = {SIGTERM, SIGINT, SIGHUP};

/* They are held from before there is a socket until the loop can take them. */
static void mask_stop_signals(int how)
{
    sigset_t set;

    sigemptyset(&set);
    for (size_t i = 0; i < ARRAY_SIZE(stop_signals); i++)
        sigaddset(&set, stop_signals[i]);
    pthread_sigmask(how, &set, NULL);
}

static void on_stop_signal(uv_signal_t *handle, int number)
{
    (void)number;
    uv_stop(handle->loop);
}

/* Until a signal comes. */
static int serve(uv_loop_t *loop, struct sockets *sockets, const struct options *options)
{
    static uv_signal_t signals[ARRAY_SIZE(stop_signals)];
    static struct daemon daemon;
    static struct service service;

    /* They stay open but unreferenced, so that a second signal cannot cut the last write short. */
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        struct sigaction inherited;
        sigaction(stop_signals[i], NULL, &inherited);
        if (stop_signals[i] == SIGHUP && inherited.sa_handler == SIG_IGN)
            continue; /* nohup */
        uv_signal_init(loop, &signals[i]);
        uv_signal_start(&signals[i], on_stop_signal, stop_signals[i]);
        uv_unref((uv_handle_t *)&signals[i]);
    }
    mask_stop_signals(SIG_UNBLOCK);

    int error = daemon_open(&daemon, loop, options->history, options->alerts);
    if (error)
        return error;
    error = sockets_serve(sockets, &daemon.server);
    if (!error) {
        service_start(&service, loop, daemon.ledger, daemon.history);
        uv_run(loop, UV_RUN_DEFAULT);
        service_stop(&service);
    }
    /* Before they close, while no other daemon can have taken their place. */
    sockets_unlink(sockets);
    sockets->count = 0;
    daemon_close(&daemon);
    return error;
}

int main(int argc, char **argv)
{
    struct options options;
    struct sockets sockets = {0};
    char default_database[PATH_MAX];

    const enum options_result parsed = options_parse(&options, argc, argv);
    if (parsed != OPTIONS_RUN)
        return parsed == OPTIONS_WRONG ? EXIT_USAGE : fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS;

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is then a full disk like any other */
    mask_stop_signals(SIG_BLOCK);
    raise_descriptor_limit();
    reserve_descriptors();

    int error = sockets_open(&sockets, &options);
    if (!error && !options.history.path) {
        error = options_default_database(default_database);
        options.history.path = default_database;
    }
    if (!error)
        error = serve(uv_default_loop(), &sockets, &options);
    sockets_unlink(&sockets);
    return error ? EXIT_FAILURE : EXIT_SUCCESS;
}
