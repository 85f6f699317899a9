vkmem_add_test(alerts_rules rules.c LIBRARIES vkmem_daemon m)
vkmem_add_test(alerts_e2e e2e.c LABEL e2e LIBRARIES vkmem)
