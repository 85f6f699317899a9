/* Gives up what the scanner does not need, however it was started. None of it can be undone. */
#pragma once

#include <stdbool.h>

/*
 * Keeps, of the capabilities that the process has, only the two for reading other users'
 * descriptors, and says whether it has both. It can then gain no privilege, run no program, make
 * no network socket, ask nothing of a DRM device, and neither trace a process nor load a BPF
 * program. Returns 0 or a negative errno value.
 */
int sandbox_enter(bool *reads_all_users);

/* For a child that needs no capability. Returns 0 or a negative errno value. */
int sandbox_drop_capabilities(void);
