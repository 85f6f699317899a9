add_library(vkmem_log STATIC log.c)
target_link_libraries(vkmem_log PUBLIC vkmem_common)
vkmem_strict(vkmem_log)

add_subdirectory(history)
