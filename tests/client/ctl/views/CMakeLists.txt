vkmem_add_test(cli_listing listing.c LIBRARIES vkmem_ctl)
