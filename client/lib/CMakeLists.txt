# The library's core, which vkmemctl links statically.
add_library(vkmem_client STATIC connection.c memtrack.c query.c)
target_link_libraries(vkmem_client PUBLIC vkmem_proto)
vkmem_strict(vkmem_client)

# The public library. Its soname changes only if vkmem.h breaks its promise of compatibility.
set(symbols ${CMAKE_CURRENT_SOURCE_DIR}/vkmem.map)
add_library(vkmem SHARED client.c subscription.c views.c)
target_link_libraries(vkmem PRIVATE vkmem_client)
target_link_options(vkmem PRIVATE LINKER:--version-script=${symbols},--no-undefined-version)
target_include_directories(vkmem INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
set_target_properties(vkmem PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 1
                      LINK_DEPENDS ${symbols} PUBLIC_HEADER vkmem.h)
vkmem_strict(vkmem)
install(TARGETS vkmem)

# vkmem.pc finds the prefix from its own place, so it is right after `cmake --install --prefix` or
# a move. Under /usr it is literal, so that pkg-config knows the folders as the system's.
if(CMAKE_INSTALL_PREFIX STREQUAL "/usr" OR IS_ABSOLUTE "${CMAKE_INSTALL_LIBDIR}")
  set(pc_prefix ${CMAKE_INSTALL_PREFIX})
else()
  string(REGEX REPLACE "[^/]+" ".." up "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
  set(pc_prefix "\${pcfiledir}/${up}")
endif()
cmake_path(APPEND pc_libdir "\${prefix}" "${CMAKE_INSTALL_LIBDIR}")
cmake_path(APPEND pc_includedir "\${prefix}" "${CMAKE_INSTALL_INCLUDEDIR}")
configure_file(vkmem.pc.in vkmem.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/vkmem.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
