vkmem_add_test(cli_interactive interactive.c LIBRARIES vkmem_speaker LABEL e2e)
