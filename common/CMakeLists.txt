add_library(vkmem_common STATIC hash.c quantity.c text.c)
vkmem_strict(vkmem_common)
