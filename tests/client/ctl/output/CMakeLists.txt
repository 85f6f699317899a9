vkmem_add_test(cli_text text.c LIBRARIES vkmem_ctl)
vkmem_add_test(outfile_test outfile.c LIBRARIES vkmem_ctl)
