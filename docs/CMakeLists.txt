foreach(section 1 3 8)
  file(GLOB pages CONFIGURE_DEPENDS man/*.${section})
  install(FILES ${pages} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()

# With all that its pages link to.
install(DIRECTORY ./ DESTINATION ${CMAKE_INSTALL_DOCDIR} PATTERN man EXCLUDE
        PATTERN CMakeLists.txt EXCLUDE PATTERN *.test.yml EXCLUDE)

# What other programs read is also outside the manual, which a small system may leave out.
install(FILES prometheus/vkmem.rules.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/vkmem/prometheus)
install(FILES grafana/vkmem.json DESTINATION ${CMAKE_INSTALL_DATADIR}/vkmem/grafana)
