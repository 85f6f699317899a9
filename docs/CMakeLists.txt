foreach(section 1 3 8)
  file(GLOB pages CONFIGURE_DEPENDS man/*.${section})
  install(FILES ${pages} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()

file(GLOB manual CONFIGURE_DEPENDS *.md)
install(FILES ${manual} DESTINATION ${CMAKE_INSTALL_DOCDIR})

install(FILES prometheus/vkmem.rules.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/vkmem/prometheus)
