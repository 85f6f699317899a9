# It needs only libc and the loader, so for another architecture this will do, from the root:
#   cc -m32 -D_GNU_SOURCE -I. tests/support/actor/*.c common/quantity.c common/text.c -lvulkan
vkmem_sources(sources .)
add_executable(actor ${sources})
target_link_libraries(actor PRIVATE vkmem_common PkgConfig::VULKAN Threads::Threads
                      ${CMAKE_DL_LIBS})
