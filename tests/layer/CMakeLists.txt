set(shims radv turnip nvk asahi)

# The label `layer` picks the tests that CI also runs under ThreadSanitizer.
vkmem_add_test(e2e_accounting accounting.c LABEL e2e layer DRIVERS test lavapipe26 ${shims})
vkmem_add_test(e2e_recovery recovery.c LABEL e2e layer DRIVERS test lavapipe26 ${shims})
vkmem_add_test(e2e_sharing sharing.c LABEL e2e layer DRIVERS lavapipe26)
vkmem_add_test(e2e_report report.c LABEL e2e layer)
vkmem_add_test(e2e_addresses addresses.c LABEL e2e layer DRIVERS radv turnip)
vkmem_add_test(e2e_transparency transparency.c LABEL e2e layer DRIVERS radv turnip)
vkmem_add_test(e2e_guest guest.c LABEL e2e layer)
vkmem_add_test(e2e_ending ending.c tap.c LABEL e2e layer)
vkmem_add_test(e2e_layer_resources resources.c tap.c LABEL e2e layer DRIVERS test radv turnip nvk)
vkmem_add_test(e2e_oddities oddities.c LABEL e2e layer DRIVERS turnip)
vkmem_add_test(e2e_rare_calls rare_calls.c LABEL e2e layer)
vkmem_add_test(e2e_orders orders.c tap.c LABEL e2e layer)
vkmem_add_test(e2e_socket socket.c LABEL e2e)
vkmem_add_test(e2e_programs programs.c LABEL e2e)

set(units base/ticker.c table/journal.c table/share.c table/sparse.c)
list(TRANSFORM units PREPEND ${PROJECT_SOURCE_DIR}/layer/)
vkmem_add_test(layer_units units.c ${units} LIBRARIES vkmem_proto)

add_executable(cycler cycler.c)
target_link_libraries(cycler PRIVATE ${CMAKE_DL_LIBS})

# It comes before any sanitizer's runtime, and so must do without.
add_library(failing_malloc MODULE failing_malloc.c)
target_compile_options(failing_malloc PRIVATE -fno-sanitize=all)
target_link_options(failing_malloc PRIVATE -fno-sanitize=all)
add_dependencies(e2e_guest cycler failing_malloc)
