vkmem_add_test(daemon_identity identity.c LIBRARIES vkmem_base)
