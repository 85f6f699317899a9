vkmem_add_test(cli_commands commands.c LABEL e2e)
