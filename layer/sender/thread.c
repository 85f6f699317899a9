#include "layer/sender/thread.h"

#include <signal.h>

enum {
    STACK_SIZE = 256 * 1024
};

int thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument)
{
    sigset_t blocked;
    sigset_t before;
    pthread_attr_t small;

    /* Sandboxes emulate system calls in a SIGSYS handler. Blocked, it would kill the program. */
    sigfillset(&blocked);
    sigdelset(&blocked, SIGSYS);
    pthread_sigmask(SIG_SETMASK, &blocked, &before);

    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, STACK_SIZE);
    int error = pthread_create(thread, &small, run, argument);
    /* The program's thread-local storage comes out of the stack, and may not fit. */
    if (error)
        error = pthread_create(thread, NULL, run, argument);
    pthread_attr_destroy(&small);

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return -error;
}
