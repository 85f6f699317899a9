/* The layer's own threads, which are small and take no signals. */
#pragma once

#include <pthread.h>

/* Returns 0 or a negative errno value. */
int thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument);
