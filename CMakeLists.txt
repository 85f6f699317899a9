cmake_minimum_required(VERSION 3.22)
project(vkmem VERSION 1.2.0 LANGUAGES C)

option(BUILD_TESTING "Build the tests" ON)
option(VKMEM_WERROR "Treat warnings in the product's source as errors" OFF)
option(VKMEM_LAYER_ONLY "Build the layer alone, as for a second architecture" OFF)
set(VKMEM_SANITIZE "" CACHE STRING "A value for -fsanitize=, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS ON)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# The build tree has the shape of an installed one (bin, lib, share), so that
# programs find their companions the same way in both.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 VKMEM_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall)
include_directories(${PROJECT_SOURCE_DIR})
if(VKMEM_SANITIZE)
  add_compile_options(-fsanitize=${VKMEM_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${VKMEM_SANITIZE})
endif()

# Strict warnings, for the product's own source: not for tests or generated code.
function(vkmem_strict target)
  target_compile_options(${target} PRIVATE -Wextra -Wconversion -Wshadow -Wstrict-prototypes
                         -Wmissing-prototypes $<$<BOOL:${VKMEM_WERROR}>:-Werror>)
endfunction()

# Sets `variable` to the C files in the given folders, and in those below them.
function(vkmem_sources variable)
  list(TRANSFORM ARGN APPEND /*.c)
  file(GLOB_RECURSE found CONFIGURE_DEPENDS ${ARGN})
  set(${variable} ${found} PARENT_SCOPE)
endfunction()

add_subdirectory(common)
add_subdirectory(proto)

set(parts layer)
if(NOT VKMEM_LAYER_ONLY)
  list(APPEND parts daemon client systemd docs)
  if(BUILD_TESTING)
    enable_testing()
    list(APPEND parts tests)
  endif()
endif()
foreach(part IN LISTS parts)
  add_subdirectory(${part})
endforeach()
