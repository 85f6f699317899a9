/* Makes the sockets that the daemon listens on, where systemd has not. */
#pragma once

/*
 * Returns a listening socket that any local user can connect to, or a negative errno value:
 * -EADDRINUSE if a daemon is listening there, -ENOTSOCK if some other file is in the way.
 * A socket that nobody listens on is replaced.
 */
int listener_open(const char *address);
