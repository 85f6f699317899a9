vkmem_add_protos(vkmem_perfetto perfetto.proto)

add_library(vkmem_trace STATIC perfetto.c replay.c)
target_link_libraries(vkmem_trace PUBLIC vkmem_ctl PRIVATE vkmem_perfetto)
vkmem_strict(vkmem_trace)

target_sources(vkmemctl PRIVATE command.c recorder.c)
target_link_libraries(vkmemctl PRIVATE vkmem_trace)
