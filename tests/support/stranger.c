#include "tests/support/stranger.h"

#include <unistd.h>

const char *stranger_vkmemctl(void)
{
    const char *copy = harness_path("vkmemctl");

    if (geteuid() != 0)
        harness_unavailable("root, to act as a second user");
    assert_status(process_run("install", "-m", "755", VKMEMCTL, copy), 0);
    return copy;
}
