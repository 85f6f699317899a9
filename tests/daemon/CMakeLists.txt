add_executable(flood flood.c)
target_link_libraries(flood PRIVATE vkmem_speaker)
