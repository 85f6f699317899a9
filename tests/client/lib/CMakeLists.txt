vkmem_add_test(cli_connection connection.c LIBRARIES vkmem_client)
vkmem_add_test(library_test library.c LIBRARIES vkmem LABEL e2e)
vkmem_add_test(installed_library_test installed.c LABEL e2e)
add_dependencies(installed_library_test vkmem)
target_compile_definitions(installed_library_test PRIVATE SANITIZE="${VKMEM_SANITIZE}"
                           LIBDIR="${CMAKE_INSTALL_LIBDIR}")
