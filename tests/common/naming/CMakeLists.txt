vkmem_add_test(common_naming naming.c)
