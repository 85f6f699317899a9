add_executable(flood flood.c)
target_link_libraries(flood PRIVATE vkmem_speaker)

vkmem_add_test(daemon_released released.c LIBRARIES vkmem_speaker LABEL e2e)
vkmem_add_test(daemon_frames frames.c LIBRARIES vkmem_speaker vkmem_client LABEL e2e)
vkmem_add_test(daemon_crowding crowding.c LIBRARIES vkmem_speaker vkmem_client
               LABEL e2e)
vkmem_add_test(daemon_privacy privacy.c LIBRARIES vkmem_speaker LABEL e2e)
