vkmem_add_test(test_run report.c LABEL e2e)
vkmem_add_test(test_run_command command.c LABEL e2e)
