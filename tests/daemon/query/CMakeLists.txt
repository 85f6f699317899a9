vkmem_add_test(query_listings listings.c LIBRARIES vkmem_fake_layer vkmem_client LABEL e2e)
vkmem_add_test(query_sampled sampled.c LIBRARIES vkmem_fake_layer LABEL e2e)
