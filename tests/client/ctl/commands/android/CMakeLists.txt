vkmem_add_test(android_test android.c LABEL e2e)
