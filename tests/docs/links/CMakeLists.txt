vkmem_add_test(docs_links links.c)
target_compile_definitions(docs_links PRIVATE CMAKE="${CMAKE_COMMAND}")
