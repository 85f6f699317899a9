vkmem_add_test(machine_replays replays.c LIBRARIES vkmem_window LABEL e2e)
add_dependencies(machine_replays vkmem-scanner)
