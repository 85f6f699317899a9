vkmem_add_test(common_figure figure.c)
