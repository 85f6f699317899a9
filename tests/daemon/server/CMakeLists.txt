add_executable(flood flood.c)
target_link_libraries(flood PRIVATE vkmem_fake_layer)

vkmem_add_test(daemon_released released.c LIBRARIES vkmem_fake_layer LABEL e2e)
vkmem_add_test(daemon_frames frames.c LIBRARIES vkmem_fake_layer vkmem_client LABEL e2e)
vkmem_add_test(daemon_crowding crowding.c LIBRARIES vkmem_fake_layer vkmem_client
               LABEL e2e)
vkmem_add_test(daemon_privacy privacy.c LIBRARIES vkmem_fake_layer LABEL e2e)
