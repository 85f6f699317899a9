find_path(VULKAN_INCLUDE_DIR vulkan/vk_layer.h REQUIRED)

vkmem_sources(sources base hooks sender table)
add_library(VkLayer_vkmem MODULE entry.c ${sources})
target_include_directories(VkLayer_vkmem SYSTEM PRIVATE ${VULKAN_INCLUDE_DIR})
target_compile_definitions(VkLayer_vkmem PRIVATE VK_NO_PROTOTYPES)
target_link_libraries(VkLayer_vkmem PRIVATE vkmem_proto Threads::Threads ${CMAKE_DL_LIBS})
# nodelete: the loader unloads a layer with the last instance, but a process's peak and counts
# outlast its instances. soname: CMake gives a module none, but it lies among libraries.
target_link_options(VkLayer_vkmem PRIVATE
  LINKER:-z,nodelete LINKER:-z,now LINKER:--as-needed LINKER:--gc-sections
  LINKER:-soname,libVkLayer_vkmem.so
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
vkmem_strict(VkLayer_vkmem)
# A hook passes through several files. These are inlined into one another; see HOOK_HOT.
if(CMAKE_C_COMPILER_ID STREQUAL GNU AND NOT VKMEM_SANITIZE)
  vkmem_sources(hot hooks table)
  list(FILTER hot EXCLUDE REGEX "table/(share|sparse)")
  set_source_files_properties(${hot} base/chain.c PROPERTIES COMPILE_OPTIONS -flto)
  target_compile_options(VkLayer_vkmem PRIVATE -fno-plt)
  target_link_options(VkLayer_vkmem PRIVATE -flto -flto-partition=one)
endif()
# For CALL_GUARDED, in the files that include base/call.h.
vkmem_sources(guarded hooks)
list(FILTER guarded EXCLUDE REGEX hooks/instance)
set_property(SOURCE ${guarded} APPEND PROPERTY COMPILE_OPTIONS -fexceptions)

# The manifest finds the library relative to itself, so that a tree works wherever it is put.
set(VKMEM_LAYER_LIBRARY_PATH "" CACHE STRING
    "library_path of the installed manifest; a bare file name serves every architecture")
set(manifest_dir vulkan/implicit_layer.d)

set(library_path ../../../lib/libVkLayer_vkmem.so)
configure_file(manifest.json.in ${PROJECT_BINARY_DIR}/share/${manifest_dir}/VkLayer_vkmem.json)

file(RELATIVE_PATH library_path ${CMAKE_INSTALL_FULL_DATADIR}/${manifest_dir}
     ${CMAKE_INSTALL_FULL_LIBDIR}/libVkLayer_vkmem.so)
if(VKMEM_LAYER_LIBRARY_PATH)
  set(library_path ${VKMEM_LAYER_LIBRARY_PATH})
endif()
configure_file(manifest.json.in VkLayer_vkmem.json)

install(TARGETS VkLayer_vkmem DESTINATION ${CMAKE_INSTALL_LIBDIR})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/VkLayer_vkmem.json
        DESTINATION ${CMAKE_INSTALL_DATADIR}/${manifest_dir})
