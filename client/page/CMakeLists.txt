# Joins the page's files into the two halves that go around its document, as C arrays.
# Each script comes after those that it imports.
set(scripts format dom table axes chart_view chart flame holdings measurement gpu_chart machine main)
list(TRANSFORM scripts APPEND .js)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS page.html page.css ${scripts})

set(script "")
foreach(file IN LISTS scripts)
  file(READ ${file} text)
  string(APPEND script "${text}\n")
endforeach()
# In one script, the modules share their names without these.
string(REGEX REPLACE "\nimport [^;]*;" "" script "${script}")
string(REPLACE "\nexport " "\n" script "${script}")

file(READ page.css style)
file(READ page.html page)
string(REPLACE "/* page.css */" "${style}" page "${page}")
string(REPLACE "/* the scripts */" "${script}" page "${page}")
string(FIND "${page}" "</script><!-- the document -->" middle)
string(SUBSTRING "${page}" 0 ${middle} head)
string(SUBSTRING "${page}" ${middle} -1 tail)

foreach(half head tail)
  string(HEX "${${half}}" bytes)
  string(REGEX REPLACE "(..)" "0x\\1," bytes "${bytes}")
  file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/generated/page_${half}.inc CONTENT "${bytes}\n")
endforeach()
