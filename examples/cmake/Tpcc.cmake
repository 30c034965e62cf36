# tpcc_add_kernel(<target> <file.tp> [options of `tpcc compile`...])
#
# Adds the file's kernels to a target, and their header to its include path. The C is generated again when
# the .tp file or any data that it loads changes. Needs CMake 3.20.

find_program(TPCC_EXECUTABLE tpcc REQUIRED)
find_library(TPCC_MATH_LIBRARY m)

function(tpcc_add_kernel target formula)
  get_filename_component(formula "${formula}" ABSOLUTE)
  get_filename_component(stem "${formula}" NAME_WLE)
  set(folder "${CMAKE_CURRENT_BINARY_DIR}/${target}_kernels")
  set(output "${folder}/${stem}")
  file(MAKE_DIRECTORY "${folder}")
  add_custom_command(
    OUTPUT "${output}.c" "${output}.h"
    COMMAND "${TPCC_EXECUTABLE}" compile "${formula}" -o "${output}.c" --depfile "${output}.d" ${ARGN}
    DEPENDS "${formula}"
    DEPFILE "${output}.d"
    VERBATIM)
  target_sources(${target} PRIVATE "${output}.c" "${output}.h")
  target_include_directories(${target} PUBLIC "${folder}")
  if(TPCC_MATH_LIBRARY)
    target_link_libraries(${target} PRIVATE m)
  endif()
endfunction()
