/*
 * Locks, outermost first: `lifetime` (starting and stopping), `io` (the link, the buffer, encoding
 * and the program's description), the table's. None is held across a wait for the daemon.
 */
#include "layer/sender/sender.h"

#include "layer/sender/batch.h"
#include "layer/sender/link.h"
#include "layer/sender/program.h"
#include "layer/sender/thread.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"
#include "proto/address.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    BATCH_PERIOD_MS = 3,
    STALLED_PERIOD_MAX_MS = 100,
    RECONNECT_PERIOD_MS = 500,
    /* How often a flush may try a daemon that was not there. */
    RECONNECT_FLUSH_MS = 10,
    EXIT_PATIENCE_MS = 20,
};

static struct {
    pthread_mutex_t lifetime;
    uint32_t devices;
    bool has_thread;
    pthread_t thread;
    atomic_bool stopping;

    pthread_mutex_t io;
    pid_t owner; /* the process that is sending; 0 if none is */
    struct link link;
    uint64_t last_attempt;
    int last_error;
    size_t filled, sent;
} sender = {.link.fd = -1};

static uint8_t buffer[2 * BATCH_FRAME_MAX];

/* What a program's thread must find unchanged after the layer has made system calls on it. */
struct courtesy {
    int error;
    int cancel_state;
};

static struct courtesy courtesy_begin(void)
{
    struct courtesy saved = {.error = errno};
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &saved.cancel_state);
    return saved;
}

static void courtesy_end(struct courtesy saved)
{
    pthread_setcancelstate(saved.cancel_state, NULL);
    errno = saved.error;
}

void sender_init(void)
{
    link_abandon(&sender.link);
    memset(&sender, 0, sizeof(sender));
    sender.link.fd = -1;
    pthread_mutex_init(&sender.lifetime, NULL);
    pthread_mutex_init(&sender.io, NULL);
    program_init();
}

static void sender_tell_journal(bool connected)
{
    table_lock();
    journal_set_connected(connected);
    table_unlock();
}

static void sender_disconnect(void)
{
    link_close(&sender.link);
    sender.filled = sender.sent = 0;
    sender_tell_journal(false);
}

static bool sender_connect(uint64_t now, uint64_t pause_ms)
{
    if (sender.last_attempt && now - sender.last_attempt < pause_ms * NS_PER_MS)
        return false;
    sender.last_attempt = now;

    const char *address = program_daemon_address();
    const int error = link_open(&sender.link, address);
    if (!address)
        address = ADDRESS_DEFAULT_PATH " or " ADDRESS_DEFAULT_ABSTRACT;
    if (error && error != sender.last_error)
        debug("cannot reach vkmemd at %s: %s; will keep trying", address, strerror(-error));
    sender.last_error = error;
    if (error)
        return false;

    debug("connected to vkmemd at %s", address);
    sender.filled = program_encode_hello(buffer);
    sender_tell_journal(true);
    return true;
}

/* Returns 1 once all up to `until` is sent, 0 if the socket is full, or a negative errno value. */
static int sender_drain(uint64_t until, bool use_reserve)
{
    bool more = true;

    while (more || sender.sent < sender.filled) {
        const int room = link_probe(&sender.link);
        if (room < 0 || (room == 0 && !use_reserve))
            return room;

        while (more && sizeof(buffer) - sender.filled >= BATCH_FRAME_MAX)
            sender.filled += batch_encode(buffer + sender.filled, until, &more);
        if (sender.filled == 0)
            break;

        const ssize_t sent =
            link_send(&sender.link, buffer + sender.sent, sender.filled - sender.sent);
        if (sent <= 0)
            return (int)sent;
        sender.sent += (size_t)sent;
        if (sender.sent == sender.filled)
            sender.filled = sender.sent = 0;
    }
    return 1;
}

/* With `io` held. Returns as sender_drain() does. */
static int sender_pump(bool urgent)
{
    int result = -ENOTCONN;

    /* A second round replaces a connection that turns out to be lost. */
    for (uint32_t round = 0; round < 2 && result < 0; round++) {
        const uint64_t now = clock_ns(CLOCK_MONOTONIC);
        if (sender.link.fd < 0 &&
            !sender_connect(now, urgent ? RECONNECT_FLUSH_MS : RECONNECT_PERIOD_MS / 2))
            break;

        table_lock();
        journal_refill(now);
        const uint64_t until = max_u64(now, journal.last_time);
        table_unlock();

        result = sender_drain(until, urgent);
        if (result < 0) {
            debug("lost vkmemd: %s", strerror(-result));
            sender_disconnect();
        }
    }
    return result;
}

/* Returns whether it was woken. */
static bool sender_sleep(uint64_t ms)
{
    const struct timespec limit = timespec_from_ns(clock_ns(CLOCK_MONOTONIC) + ms * NS_PER_MS);
    return sem_clockwait(&journal.wake, CLOCK_MONOTONIC, &limit) == 0;
}

/* While changes keep coming they wait for the next batch, and wake nobody. */
static void sender_await_news(void)
{
    if (sender_sleep(BATCH_PERIOD_MS))
        return;

    /* Not before it is needed, so that it does not compete with the program's start. */
    pthread_mutex_lock(&sender.io);
    const bool watched = link_watch(&sender.link, &journal.wake);
    pthread_mutex_unlock(&sender.io);

    table_lock();
    const bool quiet = journal_go_quiet();
    table_unlock();
    if (quiet && watched)
        sem_wait(&journal.wake);
    else if (quiet)
        sender_sleep(RECONNECT_PERIOD_MS);
}

static void *sender_run(void *unused)
{
    uint64_t stalled_ms = 0;

    (void)unused;
    pthread_setname_np(pthread_self(), "vkmem-sender");
    while (!sender.stopping) {
        pthread_mutex_lock(&sender.io);
        const int result = sender_pump(false);
        pthread_mutex_unlock(&sender.io);

        stalled_ms = result == 0 ? min_u64(stalled_ms + 1, STALLED_PERIOD_MAX_MS) : 0;
        if (result > 0)
            sender_await_news();
        else
            sender_sleep(result == 0 ? stalled_ms : RECONNECT_PERIOD_MS);
    }
    return NULL;
}

/* Unlocks `io`. A child made without fork()'s handlers must not speak for its parent. */
static void sender_flush_and_unlock(void)
{
    if (sender.owner == getpid() && sender_pump(true) == 0)
        sem_post(&journal.wake);
    pthread_mutex_unlock(&sender.io);
}

void sender_flush(void)
{
    const struct courtesy saved = courtesy_begin();
    pthread_mutex_lock(&sender.io);
    sender_flush_and_unlock();
    courtesy_end(saved);
}

void sender_flush_at_exit(void)
{
    const struct timespec limit =
        timespec_from_ns(clock_ns(CLOCK_REALTIME) + EXIT_PATIENCE_MS * NS_PER_MS);

    if (!table_lock_briefly())
        return;
    table_unlock();
    if (pthread_mutex_timedlock(&sender.io, &limit) == 0)
        sender_flush_and_unlock();
}

void sender_retain(const struct instance *instance)
{
    const struct courtesy saved = courtesy_begin();
    pthread_mutex_lock(&sender.lifetime);

    pthread_mutex_lock(&sender.io);
    if (sender.devices++ == 0) {
        program_describe(instance);
        sender.owner = getpid();
        sender.last_attempt = 0;
    }
    sender_flush_and_unlock();

    if (!sender.has_thread) {
        sender.stopping = false;
        const int error = thread_start(&sender.thread, sender_run, NULL);
        sender.has_thread = !error;
        if (error) {
            debug("cannot start the sender: %s", strerror(-error));
            table_lock();
            journal_mark_incomplete();
            table_unlock();
            sender_flush();
        }
    }
    pthread_mutex_unlock(&sender.lifetime);
    courtesy_end(saved);
}

static void sender_stop(void)
{
    sender.stopping = true;
    sem_post(&journal.wake);
    if (sender.has_thread)
        pthread_join(sender.thread, NULL);
    sender.has_thread = false;

    pthread_mutex_lock(&sender.io);
    sender_disconnect();
    sender.owner = 0;
    pthread_mutex_unlock(&sender.io);
    while (sem_trywait(&journal.wake) == 0)
        continue;
}

void sender_release(void)
{
    const struct courtesy saved = courtesy_begin();
    pthread_mutex_lock(&sender.lifetime);
    sender_flush();
    if (--sender.devices == 0 && sender.owner == getpid())
        sender_stop();
    pthread_mutex_unlock(&sender.lifetime);
    courtesy_end(saved);
}
