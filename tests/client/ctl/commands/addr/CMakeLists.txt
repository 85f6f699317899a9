vkmem_add_test(test_addr_kernel_log kernel_log.c LIBRARIES vkmem_ctl)
vkmem_add_test(test_addr command.c LIBRARIES vkmem_fake_layer LABEL e2e)
