# These build the product themselves, as a user would, so a sanitized tree has nothing to add.
if(VKMEM_SANITIZE)
  return()
endif()

foreach(test packages systemd prefix trixie)
  add_test(NAME service_${test} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/test_${test}.sh
           ${PROJECT_BINARY_DIR})
  set_tests_properties(service_${test} PROPERTIES LABELS service SKIP_RETURN_CODE 77 TIMEOUT 1200)
endforeach()
foreach(version 1.0 1.1)
  add_test(NAME service_released_${version} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/test_released.sh
           ${PROJECT_BINARY_DIR} ${version})
  set_tests_properties(service_released_${version} PROPERTIES LABELS service SKIP_RETURN_CODE 77
                       TIMEOUT 1200)
endforeach()
set_tests_properties(service_trixie PROPERTIES LABELS trixie TIMEOUT 1800 COST 200)
set_tests_properties(service_packages PROPERTIES FIXTURES_SETUP container COST 100)
set_tests_properties(service_systemd PROPERTIES FIXTURES_REQUIRED container)
