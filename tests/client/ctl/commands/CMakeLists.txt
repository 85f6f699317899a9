vkmem_add_test(cli_commands commands.c LABEL e2e LIBRARIES vkmem_fake_layer)
vkmem_add_test(cli_top top.c LABEL e2e)
