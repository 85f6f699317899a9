/*
 * Keeps fork() away while a thread of ours holds a lock that is not ours. The dynamic linker, the
 * unwinder, the list of exit handlers and the driver have locks that a child would inherit taken,
 * and then wait on for good. The layer's own locks need none of this: the child makes them anew.
 *
 * Neither side waits for long, since the other may need a lock of the program's that it holds.
 */
#pragma once

#include <stdbool.h>

/*
 * These go around such calls, and may be nested. The first returns false if a fork is under way
 * and does not end soon: leave out what can be left out. Call the second in either case.
 */
bool fork_guard_enter(void);
void fork_guard_leave(void);

/* For pthread_atfork(). */
void fork_guard_before_fork(void);
void fork_guard_in_parent(void);
void fork_guard_in_child(void);
