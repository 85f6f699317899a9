vkmem_add_test(proto_unpack unpack.c LIBRARIES vkmem_proto)
