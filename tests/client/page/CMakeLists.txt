foreach(page measurement machine)
  add_test(NAME page_${page} COMMAND node --test ${CMAKE_CURRENT_SOURCE_DIR}/${page}.test.js)
  set_tests_properties(page_${page} PROPERTIES LABELS page TIMEOUT 400
                       ENVIRONMENT VKMEM_BUILD_DIR=${PROJECT_BINARY_DIR})
endforeach()
