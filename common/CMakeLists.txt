vkmem_sources(sources .)
add_library(vkmem_common STATIC ${sources})
vkmem_strict(vkmem_common)
