vkmem_add_test(e2e_policy policy.c ../tap.c LABEL e2e layer)
vkmem_add_test(e2e_budgets budgets.c ../tap.c LABEL e2e layer)
vkmem_add_test(e2e_sandboxes sandboxes.c LABEL e2e)
