vkmem_add_test(history_view_test view.c LIBRARIES vkmem_ctl)
vkmem_add_test(history_command_test command.c LABEL e2e)
vkmem_add_test(cli_usage_over_time usage.c LABEL e2e)
