vkmem_add_test(cli_values values.c LIBRARIES vkmem_ctl)
vkmem_add_test(cli_moment moment.c LIBRARIES vkmem_ctl)
vkmem_add_test(cli_usage usage.c)
