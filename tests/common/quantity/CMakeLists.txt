vkmem_add_test(common_quantity quantity.c)
