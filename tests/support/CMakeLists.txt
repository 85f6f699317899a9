add_subdirectory(actor)
add_subdirectory(icd)

# Programs that were built without the sanitizer need its runtime before they can load the layer.
set(runtime "")
if(VKMEM_SANITIZE MATCHES "address|thread")
  string(SUBSTRING ${CMAKE_MATCH_0} 0 1 initial)
  execute_process(COMMAND ${CMAKE_C_COMPILER} -print-file-name=lib${initial}san.so
                  OUTPUT_VARIABLE runtime OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()

add_library(vkmem_harness STATIC actor.c daemon.c driver.c expect.c fixture.c process.c fake_scanner.c
            stranger.c)
target_link_libraries(vkmem_harness PUBLIC PkgConfig::CMOCKA vkmem_proto)
target_compile_definitions(vkmem_harness PUBLIC SOURCE_DIR="${PROJECT_SOURCE_DIR}"
                           BUILD_DIR="${PROJECT_BINARY_DIR}" SANITIZER_RUNTIME="${runtime}")
add_dependencies(vkmem_harness actor test_icd)

add_library(vkmem_fake_layer STATIC fake_layer.c)
target_link_libraries(vkmem_fake_layer PUBLIC vkmem_proto)

vkmem_add_test(harness_expect expect_test.c LABEL e2e)
