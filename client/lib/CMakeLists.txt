# The library's core, which vkmemctl links statically.
add_library(vkmem_client STATIC connection.c)
target_link_libraries(vkmem_client PUBLIC vkmem_proto)
vkmem_strict(vkmem_client)
