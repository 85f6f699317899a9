#include "client/ctl/commands/doctor/exchange.h"

#include "client/ctl/commands/doctor/listener.h"
#include "client/ctl/commands/doctor/worker.h"
#include "common/util.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    /* Several, imported in reverse, so that ids that merely count up do not agree by chance. */
    PIECES = 4,
    PIECE_SIZE = 1024 * 1024,
};

struct task {
    uint32_t gpu;
    int ends[2];
    size_t index;
};

struct side {
    struct session session;
    int peer;
    enum finding finding;
};

struct piece {
    bool made;
    uint32_t type;
    uint64_t id;
    int fd; /* -1: it could not be exported */
};

static void side_find(struct side *side, enum finding finding)
{
    if (finding > side->finding)
        side->finding = finding;
}

/* Sends ours and receives theirs, which is empty if the peer has gone. */
static struct piece side_swap(const struct side *side, struct piece piece)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
    const struct cmsghdr rights = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    struct iovec vector = {&piece, sizeof(piece)};
    struct msghdr message = {.msg_iov = &vector,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = piece.fd >= 0 ? sizeof(control) : 0};

    memcpy(control, &rights, sizeof(rights));
    memcpy(control + CMSG_LEN(0), &piece.fd, sizeof(int));
    if (sendmsg(side->peer, &message, MSG_NOSIGNAL) < 0) {
        piece.fd = -1;
        message.msg_controllen = 0;
        sendmsg(side->peer, &message, MSG_NOSIGNAL);
    }

    message.msg_controllen = sizeof(control);
    if (recvmsg(side->peer, &message, MSG_CMSG_CLOEXEC) != sizeof(piece))
        return (struct piece){.fd = -1};
    piece.fd = -1;
    if (message.msg_controllen)
        memcpy(&piece.fd, control + CMSG_LEN(0), sizeof(int));
    return piece;
}

/* In the first memory type that allows it. Nothing is freed: the process ends instead. */
static struct piece side_make(struct side *side, struct memory_request request)
{
    for (; request.type < side->session.memory.memoryTypeCount; request.type++) {
        struct piece piece = {.made = true, .type = request.type};
        struct reported_memory reported;
        VkDeviceMemory memory;

        if (session_allocate(&side->session, &request, &memory) != VK_SUCCESS)
            continue;
        if (!listener_await(memory, &reported))
            break;
        piece.id = reported.id;
        if (session_export(&side->session, &request, memory, &piece.fd) != VK_SUCCESS)
            piece.fd = -1;
        return piece;
    }
    return (struct piece){.fd = -1};
}

static void side_import(struct side *side, struct memory_request request, const struct piece *piece)
{
    struct reported_memory reported;
    VkDeviceMemory memory;

    request.type = piece->type;
    if (piece->fd < 0 || session_import(&side->session, &request, piece->fd, &memory) != VK_SUCCESS)
        return;
    const bool same = listener_await(memory, &reported) && reported.id == piece->id;
    side_find(side, same ? FINDING_HELD : FINDING_FAILED);
}

static void side_try(struct side *side, VkExternalMemoryHandleTypeFlagBits handle_type)
{
    const struct memory_request request = {.size = PIECE_SIZE, .handle_type = handle_type};
    struct piece ours[PIECES];
    struct piece theirs[PIECES];

    if (!(side->session.handle_types & handle_type))
        return;
    for (size_t i = 0; i < PIECES; i++) {
        ours[i] = side_make(side, request);
        theirs[i] = side_swap(side, ours[i]);
    }
    for (size_t i = PIECES; i-- > 0;) {
        for (size_t k = 0; k < PIECES; k++)
            if (ours[k].made && theirs[i].made && ours[k].id == theirs[i].id)
                side_find(side, FINDING_FAILED);
        side_import(side, request, &theirs[i]);
    }
}

static void exchange_work(int channel, const void *argument)
{
    const struct task *task = argument;
    static struct side side;

    side.peer = task->ends[task->index];
    close(task->ends[!task->index]);
    if (session_start(&side.session, task->gpu, listener_on_event) == VK_SUCCESS) {
        side_try(&side, VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT);
        side_try(&side, VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT);
    }
    /* Our memory must last until the peer is done with it. */
    side_swap(&side, (struct piece){.fd = -1});
    send(channel, &side.finding, sizeof(side.finding), MSG_NOSIGNAL);
}

int exchange_run(struct exchange *exchange, uint32_t gpu, uint64_t timeout_ns)
{
    struct task task = {.gpu = gpu};
    struct worker workers[2];
    int error = 0;

    *exchange = (struct exchange){0};
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, task.ends) < 0)
        return -errno;
    while (task.index < ARRAY_SIZE(workers) &&
           !(error = worker_start(&workers[task.index], false, exchange_work, &task)))
        task.index++;
    close(task.ends[0]);
    close(task.ends[1]);

    for (size_t i = 0; i < task.index; i++) {
        enum finding finding = FINDING_UNTRIED;
        if (!error && !exchange->broke)
            exchange->broke =
                worker_receive(&workers[i], &finding, sizeof(finding), timeout_ns) != WORKER_SPOKE;
        if (finding > exchange->ids)
            exchange->ids = finding;
        worker_finish(&workers[i], false);
    }
    if (exchange->broke && exchange->ids == FINDING_HELD)
        exchange->ids = FINDING_UNTRIED;
    return error;
}
