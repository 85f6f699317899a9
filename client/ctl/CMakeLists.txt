pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET ncursesw)
pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET libmicrohttpd)
pkg_check_modules(LIBDW REQUIRED IMPORTED_TARGET libdw)

vkmem_add_protos(vkmem_perfetto commands/trace perfetto.proto)

# The names of image formats, from Vulkan's own header.
find_file(VULKAN_CORE_H vulkan/vulkan_core.h REQUIRED)
file(STRINGS ${VULKAN_CORE_H} formats REGEX "^    VK_FORMAT_[A-Za-z0-9_]+ = [0-9]+,$")
list(TRANSFORM formats REPLACE " *VK_FORMAT_(.+) = (.+)," "{\\2, \"\\1\"},\n")
list(JOIN formats "" formats)
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/generated/image_formats.inc CONTENT "${formats}")

# All of vkmemctl but its table of commands, as a library so that tests can link it.
vkmem_sources(sources commands input launch output report tui views)
add_library(vkmem_ctl STATIC ${sources})
target_link_libraries(vkmem_ctl PUBLIC vkmem_client vkmem_perfetto PkgConfig::JANSSON
                      PkgConfig::NCURSES PkgConfig::MICROHTTPD PkgConfig::LIBDW ${CMAKE_DL_LIBS})
vkmem_strict(vkmem_ctl)

add_executable(vkmemctl main.c)
target_link_libraries(vkmemctl PRIVATE vkmem_ctl)
vkmem_strict(vkmemctl)
install(TARGETS vkmemctl)
