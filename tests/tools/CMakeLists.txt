vkmem_add_test(tools_includes includes.c)
