vkmem_add_test(replay_test replay.c decoded.c LIBRARIES vkmem_ctl)
vkmem_add_test(trace_test command.c decoded.c LABEL e2e)
