pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
pkg_check_modules(VULKAN REQUIRED IMPORTED_TARGET vulkan)

# bin/ and lib/ hold only what is installed.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

# vkmem_add_test(NAME SOURCES... [LIBRARIES ...] [LABEL unit|e2e|drivers|service ...]
#                [DRIVERS ...])
#
# Builds the cmocka program NAME with the harness. The first label is its tier (default: unit);
# any others only help to pick tests. With DRIVERS it also runs once on each of those, as
# NAME.DRIVER in the drivers tier; if its own tier is `drivers`, it runs on those alone.
function(vkmem_add_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;LABEL;DRIVERS")
  if(NOT arg_LABEL)
    set(arg_LABEL unit)
  endif()
  add_executable(${name} ${arg_UNPARSED_ARGUMENTS} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE vkmem_harness ${arg_LIBRARIES})

  set(properties SKIP_RETURN_CODE 77 TIMEOUT 400)
  if(NOT (arg_DRIVERS AND "drivers" IN_LIST arg_LABEL))
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES ${properties} LABELS "${arg_LABEL}")
  endif()
  foreach(driver IN LISTS arg_DRIVERS)
    add_test(NAME ${name}.${driver} COMMAND ${name})
    set_tests_properties(${name}.${driver} PROPERTIES ${properties} LABELS drivers
                         ENVIRONMENT VKMEM_TEST_DRIVER=${driver})
  endforeach()
endfunction()

add_subdirectory(support)

# The other folders follow the source's, and each lists its own tests.
file(GLOB_RECURSE lists CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */CMakeLists.txt)
list(FILTER lists EXCLUDE REGEX "^(support/|CMakeLists.txt)")
foreach(list IN LISTS lists)
  cmake_path(GET list PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
