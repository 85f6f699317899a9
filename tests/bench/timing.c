#include "tests/bench/timing.h"

#include <sys/resource.h>
#include <sys/wait.h>

uint64_t command_time_of(const char *const argv[], struct process **command)
{
    const uint64_t began = clock_ns(CLOCK_MONOTONIC);

    *command = process_startv(argv);
    waitid(P_PID, (*command)->pid, &(siginfo_t){0}, WEXITED | WNOWAIT);
    const uint64_t took = clock_ns(CLOCK_MONOTONIC) - began;
    process_wait(*command);
    return took;
}

uint64_t command_time(const char *const argv[])
{
    struct process *command;
    const uint64_t took = command_time_of(argv, &command);

    assert_status(command, 0);
    return took;
}

static uint64_t children_cpu_time(void)
{
    struct rusage usage;

    assert_int_equal(getrusage(RUSAGE_CHILDREN, &usage), 0);
    return (uint64_t)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * NS_PER_S +
           (uint64_t)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) * 1000;
}

uint64_t command_cpu_time(const char *const argv[])
{
    const uint64_t before = children_cpu_time();

    assert_status(driver_startv(argv), 0);
    return children_cpu_time() - before;
}
