#include "daemon/intake/lookup.h"

#include "common/util.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

/* Each takes two descriptors, so a user may have this part of its limit on those. */
enum {
    DESCRIPTORS_DIVISOR = 8
};

/* The two sides share nothing but a pair of sockets, so either may end first. */
struct lookup {
    struct list link;
    uv_poll_t poll;
    int fd;
    struct user *user;
    const struct lookup_kind *kind;
    uint32_t subject;
    void *context;
};

struct question {
    int fd;
    const struct lookup_kind *kind;
    uint32_t subject;
};

static void *question_run(void *argument)
{
    const struct question question = *(struct question *)argument;
    char answer[LOOKUP_ANSWER_SIZE] = "";

    free(argument);
    question.kind->ask(question.subject, answer);
    send(question.fd, answer, sizeof(answer), MSG_NOSIGNAL);
    close(question.fd);
    return NULL;
}

/* Takes over `fd`. If no thread can be had, closing that makes an empty answer. */
static void question_start(int fd, const struct lookup_kind *kind, uint32_t subject)
{
    struct question *question = malloc(sizeof(*question));
    pthread_t thread;

    if (question)
        *question = (struct question){fd, kind, subject};
    if (question && pthread_create(&thread, NULL, question_run, question) == 0) {
        pthread_detach(thread);
        return;
    }
    free(question);
    close(fd);
}

static void lookup_on_closed(uv_handle_t *handle)
{
    free(container_of(handle, struct lookup, poll));
}

static void lookup_end(struct lookup *lookup)
{
    list_remove(&lookup->link);
    lookup->user->lookups--;
    uv_close((uv_handle_t *)&lookup->poll, lookup_on_closed);
    close(lookup->fd);
}

static void lookup_on_answer(uv_poll_t *poll, int status, int events)
{
    struct lookup *lookup = container_of(poll, struct lookup, poll);
    char answer[LOOKUP_ANSWER_SIZE] = "";

    (void)status;
    (void)events;
    recv(lookup->fd, answer, sizeof(answer) - 1, MSG_DONTWAIT);
    lookup->kind->take(lookup->context, lookup->subject, answer);
    lookup_end(lookup);
}

bool lookup_start(struct lookups *lookups, struct user *user, const struct lookup_kind *kind,
                  uint32_t subject, void *context)
{
    int ends[2];

    if (user->lookups > lookups->users->descriptors_max / DESCRIPTORS_DIVISOR ||
        socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return false;

    struct lookup *lookup = malloc(sizeof(*lookup));
    if (lookup)
        *lookup = (struct lookup){
            .fd = ends[0], .user = user, .kind = kind, .subject = subject, .context = context};
    if (!lookup || uv_poll_init(lookups->loop, &lookup->poll, ends[0]) < 0) {
        free(lookup);
        close(ends[0]);
        close(ends[1]);
        return false;
    }
    user->lookups++;
    list_append(&lookups->waiting, &lookup->link);
    uv_poll_start(&lookup->poll, UV_READABLE, lookup_on_answer);
    question_start(ends[1], kind, subject);
    return true;
}

void lookups_open(struct lookups *lookups, uv_loop_t *loop, const struct users *users)
{
    *lookups = (struct lookups){.loop = loop, .users = users};
    list_init(&lookups->waiting);
}

void lookups_close(struct lookups *lookups)
{
    list_for_each (struct lookup, lookup, &lookups->waiting, link)
        lookup_end(lookup);
}
