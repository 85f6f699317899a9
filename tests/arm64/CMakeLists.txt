# It builds the product itself, so a sanitized or a cross-built tree has nothing to add.
if(NOT VKMEM_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  add_test(NAME arm64 COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/test_arm64.sh)
  set_tests_properties(arm64 PROPERTIES LABELS arm64 SKIP_RETURN_CODE 77 TIMEOUT 1800 COST 150)
endif()
