vkmem_add_test(events_test events.c LABEL e2e)
