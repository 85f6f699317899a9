pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET ncursesw)
pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET libmicrohttpd)
pkg_check_modules(LIBDW REQUIRED IMPORTED_TARGET libdw)

vkmem_add_protos(vkmem_perfetto commands/trace perfetto.proto)

# All of vkmemctl but its table of commands, as a library so that tests can link it.
vkmem_sources(sources commands input launch output tui views)
add_library(vkmem_ctl STATIC ${sources})
target_link_libraries(vkmem_ctl PUBLIC vkmem_client vkmem_perfetto PkgConfig::JANSSON
                      PkgConfig::NCURSES PkgConfig::MICROHTTPD PkgConfig::LIBDW ${CMAKE_DL_LIBS})
vkmem_strict(vkmem_ctl)

add_executable(vkmemctl main.c)
target_link_libraries(vkmemctl PRIVATE vkmem_ctl)
vkmem_strict(vkmemctl)
install(TARGETS vkmemctl)
