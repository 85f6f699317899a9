# Compiled here so that warnings and linters see it; installed as source.
add_library(vkmem_examples OBJECT low_memory_watcher.c)
target_link_libraries(vkmem_examples PRIVATE vkmem)
vkmem_strict(vkmem_examples)
install(FILES low_memory_watcher.c DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
