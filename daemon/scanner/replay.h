/*
 * Plays a capture to a daemon in place of the machine. The daemon takes figures only for living
 * processes, so each captured one gets a stand-in: a child of the scanner that does nothing.
 */
#pragma once

#include "daemon/scanner/base/capture.h"
#include "daemon/scanner/sampler.h"

/* Loads and checks it, and starts the stand-ins. Returns false, with the cause in `fault`. */
bool replay_start(struct sampler *sampler, const char *path, char fault[CAPTURE_FAULT_SIZE]);

/* Puts the stand-ins in the place of the captured processes. Without a replay, does nothing. */
void replay_translate(Wire__Scan *scan);

/* The captured process that this one stands for; without a replay, the same. */
uint32_t replay_captured_pid(uint32_t pid);
