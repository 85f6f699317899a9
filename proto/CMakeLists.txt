pkg_check_modules(PROTOBUF_C REQUIRED libprotobuf-c)
find_program(PROTOC_C protoc-c REQUIRED)
# The layer and libvkmem live in other people's processes, so they carry a hidden copy.
find_library(PROTOBUF_C_ARCHIVE libprotobuf-c.a HINTS ${PROTOBUF_C_LIBRARY_DIRS} REQUIRED)

# Makes a static library of .proto files in one folder. Include them as "NAME.pb-c.h".
function(vkmem_add_protos target folder)
  set(out ${PROJECT_BINARY_DIR}/generated)
  file(MAKE_DIRECTORY ${out})
  list(TRANSFORM ARGN REPLACE "(.+)\\.proto$" "${out}/\\1.pb-c.c" OUTPUT_VARIABLE sources)
  list(TRANSFORM sources REPLACE "\\.c$" ".h" OUTPUT_VARIABLE headers)
  list(TRANSFORM ARGN PREPEND ${folder}/ OUTPUT_VARIABLE inputs)
  add_custom_command(OUTPUT ${sources} ${headers}
                     COMMAND ${PROTOC_C} --c_out=${out} ${ARGN}
                     DEPENDS ${inputs}
                     WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/${folder})
  add_library(${target} STATIC ${sources})
  target_include_directories(${target} SYSTEM PUBLIC ${out} ${PROTOBUF_C_INCLUDE_DIRS})
  target_link_libraries(${target} PUBLIC ${PROTOBUF_C_ARCHIVE})
endfunction()

file(GLOB protos CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.proto)
vkmem_add_protos(vkmem_messages . ${protos})
# So that the layer's link drops the messages that it never sends, which would all need relocating.
target_compile_options(vkmem_messages PRIVATE -ffunction-sections -fdata-sections)

vkmem_sources(sources .)
add_library(vkmem_proto STATIC ${sources})
target_link_libraries(vkmem_proto PUBLIC vkmem_messages vkmem_common)
vkmem_strict(vkmem_proto)
