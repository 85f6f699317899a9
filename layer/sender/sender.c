/*
 * Locks, outermost first: `lifetime` (starting and stopping), `io` (the link, the buffer, encoding
 * and the program's description), the table's. Only under `vkmemctl run` is there any wait for the
 * daemon, and then the first two may be held.
 */
#include "layer/sender/sender.h"

#include "layer/base/budget.h"
#include "layer/base/stack.h"
#include "layer/sender/batch.h"
#include "layer/sender/link.h"
#include "layer/sender/program.h"
#include "layer/sender/stacks.h"
#include "layer/sender/stall.h"
#include "layer/sender/thread.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"
#include "proto/address.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    BATCH_PERIOD_MS = 3,
    /* Events come in bursts. Sending at the first would fight the program for the lock. */
    GATHER_MS = 1,
    STALLED_PERIOD_MAX_MS = 100,
    RECONNECT_PERIOD_MS = 500,
    /* How often a flush may try a daemon that was not there. */
    RECONNECT_FLUSH_MS = 10,
    /* For a thread that was kept off the CPU while it held a lock. */
    EXIT_PATIENCE_MS = 500,
};

/*
 * Ordinary batches fill a quarter of the socket. Of the rest, the reserve, each kind of frame
 * leaves this much free for those that matter more. The final batch may take all.
 */
enum {
    KEPT_FROM_CHANGES = 6 * BATCH_FRAME_MAX,
    KEPT_FROM_SUMMARIES = BATCH_FRAME_MAX / 2,
};

enum urgency {
    URGENCY_NONE,
    URGENCY_CHANGE, /* any, under `vkmemctl run` */
    URGENCY_FLUSH,
    URGENCY_END, /* of the process, or of its last device */
};

static struct {
    pthread_mutex_t lifetime;
    uint32_t devices;
    uint32_t instances; /* under `io` */
    bool has_thread;
    pthread_t thread;
    atomic_bool stopping;

    pthread_mutex_t io;
    _Atomic pid_t owner; /* the process that is sending; 0 if none is */
    struct link link;
    struct stall stall;
    bool told_behind;
    uint64_t last_attempt;
    int last_error;
    size_t filled, sent;
} sender = {.link.fd = -1};

atomic_bool sender_is_held_back, sender_is_measured;

static uint8_t buffer[2 * BATCH_FRAME_MAX];

/* What a program's thread must find unchanged after the layer has made system calls on it. */
struct thread_state {
    int error;
    int cancel_state;
};

static struct thread_state thread_state_save(void)
{
    struct thread_state saved = {.error = errno};
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &saved.cancel_state);
    return saved;
}

static void thread_state_restore(struct thread_state saved)
{
    pthread_setcancelstate(saved.cancel_state, NULL);
    errno = saved.error;
}

/* Not strerror(), which takes the locale's lock, and so could leave it taken in a forked child. */
static const char *error_text(int error)
{
    return strerrordesc_np(-error) ?: "unknown error";
}

void sender_init(void)
{
    link_abandon(&sender.link);
    memset(&sender, 0, sizeof(sender));
    sender.link.fd = -1;
    pthread_mutex_init(&sender.lifetime, NULL);
    pthread_mutex_init(&sender.io, NULL);
    sender_is_held_back = sender_is_measured = false;
    program_init();
}

static void sender_tell_journal(bool connected)
{
    table_lock();
    journal_set_connected(connected, sender_is_measured);
    table_unlock();
}

static void sender_disconnect(void)
{
    link_close(&sender.link);
    stack_is_ordered = false;
    sender.filled = sender.sent = 0;
    sender_tell_journal(false);
}

/* Returns 1 once the buffer is empty, 0 if the socket is full, or a negative errno value. */
static int sender_write(void)
{
    while (sender.sent < sender.filled) {
        const ssize_t sent =
            link_send(&sender.link, buffer + sender.sent, sender.filled - sender.sent);
        if (sent <= 0)
            return (int)sent;
        sender.sent += (size_t)sent;
    }
    sender.filled = sender.sent = 0;
    return 1;
}

/*
 * Once the daemon has read the hello, it has seen every program end that ended before this one
 * began. And the watcher keeps the connection open, even if the program closes its descriptor.
 */
static void sender_begin_measured(void)
{
    if (!program_has_sandbox())
        link_watch(&sender.link, &journal.wake);
    if (sender_write() > 0)
        stall_await_reader(sender.link.fd);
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
        debug("cannot reach vkmemd at %s: %s; will keep trying", address, error_text(error));
    sender.last_error = error;
    if (error)
        return false;

    debug("connected to vkmemd at %s", address);
    sender.stall = (struct stall){.capacity = sender.link.capacity, .since = now};
    sender.filled = program_encode_hello(buffer);
    stacks_rewind();
    sender_tell_journal(true);
    if (sender_is_measured)
        sender_begin_measured();
    return true;
}

/* Whoever attaches has heard of none of the stacks that were sent before. */
static void sender_obey(void)
{
    sender.link.has_order = false;
    stack_is_ordered = sender.link.wants_stacks;
    if (sender.link.wants_stacks)
        stacks_rewind();
}

/* Sends the changes made up to `until`. Returns as sender_write() does. */
static int sender_drain(uint64_t until, bool use_reserve)
{
    int result = 1;

    for (bool more = true; more && result > 0;) {
        result = link_probe(&sender.link);
        if (sender.link.has_order)
            sender_obey();
        if (result == 0 && use_reserve)
            result = stall_room(&sender.stall, sender.link.fd) >= KEPT_FROM_CHANGES;
        if (result <= 0)
            break;

        const size_t left_over = sender.filled;
        while (more && sizeof(buffer) - sender.filled >= BATCH_FRAME_MAX)
            sender.filled += stacks_encode(buffer + sender.filled)
                                 ?: batch_encode(buffer + sender.filled, until, &more);
        if (sender.filled > left_over)
            stall_restart(&sender.stall, clock_ns(CLOCK_MONOTONIC));
        result = sender_write();
    }
    return result;
}

/* Sends the totals and failures alone. Returns as sender_write() does. */
static int sender_summarise(uint64_t until, bool final)
{
    if (!final && stall_room(&sender.stall, sender.link.fd) < KEPT_FROM_SUMMARIES)
        return 0;
    const int result = sender_write();
    if (result <= 0)
        return result;
    sender.filled = batch_encode_summary(buffer, until, final);
    sender.stall.has_ended = final;
    return sender_write();
}

static uint64_t sender_begin_round(void)
{
    table_lock();
    const uint64_t until = journal_begin_round();
    table_unlock();
    return until;
}

static bool sender_owes_summary(enum urgency urgency, uint64_t now, bool behind)
{
    const bool newly_behind = behind && !sender.told_behind;

    if (!behind || urgency != URGENCY_NONE)
        sender.told_behind = behind;
    if (urgency == URGENCY_END || (urgency == URGENCY_FLUSH && behind) ||
        (urgency == URGENCY_CHANGE && newly_behind))
        return true;
    return now >= sender.stall.due && stall_lasts(&sender.stall, sender.link.fd) &&
           stall_take_heartbeat(&sender.stall, now);
}

static int sender_send(enum urgency urgency)
{
    /* A gate must see everything, and its user would rather wait than run it again. */
    const bool waits = sender_is_measured && urgency != URGENCY_NONE;
    const uint64_t until = sender_begin_round();
    int result = sender_drain(until, urgency != URGENCY_NONE);

    while (result == 0 && waits && stall_await_room(&sender.stall, sender.link.fd))
        result = sender_drain(until, true);
    if (result < 0)
        return result;

    const bool wanted = sender_owes_summary(urgency, until, result == 0);
    const int summary = wanted ? sender_summarise(until, urgency == URGENCY_END) : 1;
    return summary > 0 ? result : summary;
}

/* How long after a try to connect there may be another. */
static uint64_t reconnect_pause_ms(enum urgency urgency)
{
    if (urgency == URGENCY_NONE)
        return RECONNECT_PERIOD_MS / 2;
    return urgency == URGENCY_END || sender_is_measured ? 0 : RECONNECT_FLUSH_MS;
}

/* With `io` held. Returns as sender_write() does. */
static int sender_pump(enum urgency urgency)
{
    const uint64_t pause_ms = reconnect_pause_ms(urgency);
    int result = -ENOTCONN;

    /* A second round replaces a connection that turns out to be lost. */
    for (uint32_t round = 0; round < 2 && result < 0; round++) {
        if (sender.link.fd < 0 && !sender_connect(clock_ns(CLOCK_MONOTONIC), pause_ms))
            break;
        result = sender_send(urgency);
        if (result < 0) {
            debug("lost vkmemd: %s", error_text(result));
            sender_disconnect();
        }
    }
    /* Where only the sender's thread finds no room, the call that made the change has yet to try.
     */
    if (result != 0 || urgency != URGENCY_NONE)
        program_set_unsent(result <= 0);
    return result;
}

/* Returns whether it was woken. */
static bool sender_sleep_until(uint64_t time)
{
    const struct timespec limit = timespec_from_ns(time);
    return sem_clockwait(&journal.wake, CLOCK_MONOTONIC, &limit) == 0;
}

static bool sender_sleep(uint64_t ms)
{
    return sender_sleep_until(clock_ns(CLOCK_MONOTONIC) + ms * NS_PER_MS);
}

/* While changes keep coming they wait for the next batch, and wake nobody. */
static void sender_await_news(void)
{
    if (sender_sleep(BATCH_PERIOD_MS))
        return;

    table_lock();
    const bool quiet = journal_go_quiet();
    table_unlock();
    if (!quiet)
        return;

    /* Not before it is needed, so that it does not compete with the program's start. */
    pthread_mutex_lock(&sender.io);
    const bool watched = link_watch(&sender.link, &journal.wake);
    const bool stalled = stall_lasts(&sender.stall, sender.link.fd);
    const uint64_t heartbeat_due = sender.stall.due;
    pthread_mutex_unlock(&sender.io);

    if (stalled)
        sender_sleep_until(heartbeat_due);
    else if (watched)
        sem_wait(&journal.wake);
    else
        sender_sleep(RECONNECT_PERIOD_MS);
    if (!stalled && !sender.stopping)
        sender_sleep(GATHER_MS);
}

static void sender_refresh_budgets(void)
{
    if (budget_refresh(clock_ns(CLOCK_MONOTONIC))) {
        table_lock();
        journal_announce();
        table_unlock();
    }
}

static void *sender_run(void *unused)
{
    uint64_t stalled_ms = 0;

    (void)unused;
    pthread_setname_np(pthread_self(), "vkmem-sender");
    while (!sender.stopping) {
        pthread_mutex_lock(&sender.io);
        const int result = sender_pump(URGENCY_NONE);
        pthread_mutex_unlock(&sender.io);

        stalled_ms = result == 0 ? min_u64(stalled_ms + 1, STALLED_PERIOD_MAX_MS) : 0;
        if (result > 0) {
            sender_refresh_budgets();
            sender_await_news();
        } else {
            sender_sleep(result == 0 ? stalled_ms : RECONNECT_PERIOD_MS);
        }
    }
    return NULL;
}

/* Unlocks `io`. A child made without fork()'s handlers must not speak for its parent. */
static void sender_flush_and_unlock(enum urgency urgency)
{
    if (sender.owner == getpid() && sender_pump(urgency) == 0)
        sem_post(&journal.wake);
    pthread_mutex_unlock(&sender.io);
}

static void sender_flush_with(enum urgency urgency)
{
    const struct thread_state saved = thread_state_save();
    pthread_mutex_lock(&sender.io);
    sender_flush_and_unlock(urgency);
    thread_state_restore(saved);
}

void sender_flush(void)
{
    sender_flush_with(URGENCY_FLUSH);
}

void sender_flush_change(void)
{
    sender_flush_with(URGENCY_CHANGE);
}

void sender_flush_at_exit(void)
{
    if (sender.owner != getpid() || !table_lock_within(EXIT_PATIENCE_MS))
        return;
    table_unlock();

    const struct timespec limit =
        timespec_from_ns(clock_ns(CLOCK_REALTIME) + EXIT_PATIENCE_MS * NS_PER_MS);
    if (pthread_mutex_timedlock(&sender.io, &limit) == 0)
        sender_flush_and_unlock(URGENCY_END);
}

void sender_add_instance(const struct instance *instance)
{
    const struct thread_state saved = thread_state_save();
    pthread_mutex_lock(&sender.io);
    sender.instances++;
    if (!sender.owner && sender.link.fd < 0)
        program_connect_ahead(instance);
    pthread_mutex_unlock(&sender.io);
    thread_state_restore(saved);
}

void sender_remove_instance(void)
{
    const struct thread_state saved = thread_state_save();
    pthread_mutex_lock(&sender.io);
    if (sender.instances && --sender.instances == 0 && !program_has_sandbox())
        link_drop_reserved();
    pthread_mutex_unlock(&sender.io);
    thread_state_restore(saved);
}

/* With `lifetime` held. */
static void sender_start(void)
{
    sender_is_held_back = !sender.has_thread && program_awaits_sandbox();
    if (sender.has_thread || sender_is_held_back)
        return;

    sender.stopping = false;
    const int error = thread_start(&sender.thread, sender_run, NULL);
    sender.has_thread = !error;
    if (error) {
        debug("cannot start the sender: %s", error_text(error));
        table_lock();
        journal_mark_incomplete();
        table_unlock();
        sender_flush();
    }
}

void sender_catch_up(void)
{
    const struct thread_state saved = thread_state_save();
    pthread_mutex_lock(&sender.lifetime);
    sender_flush();
    if (sender_is_held_back)
        sender_start();
    pthread_mutex_unlock(&sender.lifetime);
    thread_state_restore(saved);
}

void sender_add_device(const struct instance *instance)
{
    const struct thread_state saved = thread_state_save();
    pthread_mutex_lock(&sender.lifetime);

    pthread_mutex_lock(&sender.io);
    if (sender.devices++ == 0) {
        program_describe(instance);
        sender_is_measured = program_is_measured();
        sender.owner = getpid();
        sender.last_attempt = 0;
    }
    sender_flush_and_unlock(URGENCY_FLUSH);

    sender_start();
    pthread_mutex_unlock(&sender.lifetime);
    thread_state_restore(saved);
}

static void sender_stop(void)
{
    sender.stopping = true;
    sem_post(&journal.wake);
    if (sender.has_thread)
        pthread_join(sender.thread, NULL);
    sender.has_thread = false;
    sender_is_held_back = false;

    pthread_mutex_lock(&sender.io);
    sender_pump(URGENCY_END);
    if (!program_has_sandbox())
        sender_disconnect();
    sender.owner = 0;
    pthread_mutex_unlock(&sender.io);
    while (sem_trywait(&journal.wake) == 0)
        continue;
}

void sender_remove_device(void)
{
    const struct thread_state saved = thread_state_save();
    pthread_mutex_lock(&sender.lifetime);
    if (--sender.devices == 0 && sender.owner == getpid())
        sender_stop();
    else
        sender_flush();
    pthread_mutex_unlock(&sender.lifetime);
    thread_state_restore(saved);
}
