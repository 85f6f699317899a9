/* The ways in which a process can wait, split and end. */
#include "tests/support/actor/actor.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

VkResult process_sleep(struct call *call)
{
    poll(NULL, 0, (int)call_number(call, 0));
    return VK_SUCCESS;
}

VkResult process_fork(struct call *call)
{
    pid_t pid = fork();
    if (pid < 0)
        die("cannot fork: %s", strerror(errno));
    if (pid == 0) {
        /* With no events asked for, only a hang-up ends this: the input stays the parent's. */
        poll(&(struct pollfd){.fd = STDIN_FILENO}, 1, -1);
        _exit(0);
    }
    call_reply(call, "%d", pid);
    return VK_SUCCESS;
}

VkResult process_exec(struct call *call)
{
    execvp(call->words[0], call->words);
    die("cannot run %s: %s", call->words[0], strerror(errno));
}

VkResult process_abort(struct call *call)
{
    abort();
}

VkResult process_quit(struct call *call)
{
    exit(call->words[0] ? (int)call_number(call, 0) : 0);
}

VkResult process_exit_late(struct call *call)
{
    return atexit(device_destroy_all) == 0 ? VK_SUCCESS : VK_ERROR_OUT_OF_HOST_MEMORY;
}
