/*
 * For LD_PRELOAD. It sets the wall clock back by as many seconds as the file $STEPPED_CLOCK has
 * bytes, and makes the machine seem to have been suspended for as many as $SUSPENDED_CLOCK has.
 */
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static time_t seconds_in(const char *variable)
{
    const char *path = getenv(variable);
    struct stat status;

    return path && stat(path, &status) == 0 ? status.st_size : 0;
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved
__attribute__((visibility("default"))) int clock_gettime(clockid_t clock, struct timespec *time)
{
    const int result = (int)syscall(SYS_clock_gettime, clock, time);

    if (result == 0 && clock == CLOCK_REALTIME)
        time->tv_sec -= seconds_in("STEPPED_CLOCK");
    if (result == 0 && (clock == CLOCK_REALTIME || clock == CLOCK_BOOTTIME))
        time->tv_sec += seconds_in("SUSPENDED_CLOCK");
    return result;
}
