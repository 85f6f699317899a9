vkmem_add_test(common_hash hash.c)
