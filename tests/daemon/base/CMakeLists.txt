vkmem_add_test(daemon_units units.c LIBRARIES vkmem_daemon)
