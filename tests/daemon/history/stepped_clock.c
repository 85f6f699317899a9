/* For LD_PRELOAD: sets the wall clock back by as many seconds as $STEPPED_CLOCK has bytes. */
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved
__attribute__((visibility("default"))) int clock_gettime(clockid_t clock, struct timespec *time)
{
    const int result = (int)syscall(SYS_clock_gettime, clock, time);
    const char *path = clock == CLOCK_REALTIME ? getenv("STEPPED_CLOCK") : NULL;
    struct stat status;

    if (result == 0 && path && stat(path, &status) == 0)
        time->tv_sec -= status.st_size;
    return result;
}
