vkmem_add_test(test_manual test_manual.c LABEL e2e)
