# tpcc_add_kernel(<target> <file.tp> [options of `tpcc compile`...])
#
# Adds the file's kernels to a target, and their header to its include path. The C is generated again when
# the .tp file, any data that it loads or the plan changes. It is built as C++ in a project without C, and
# with OpenMP or MPI if the options or the plan ask for threads or ranks.
#
# Copy this file into your project, and include it once, in any folder. Needs CMake 3.20. With Visual Studio
# and Xcode, following the loaded data needs 3.21.

cmake_policy(VERSION 3.20)

# tpcc runs on this machine, even in a build for another.
find_program(TPCC_EXECUTABLE tpcc REQUIRED NO_CMAKE_FIND_ROOT_PATH)

# As target_link_libraries(PRIVATE), which would forbid the plain form of that command on the same target.
function(_tpcc_link target library)
  set_property(TARGET ${target} APPEND PROPERTY LINK_LIBRARIES "${library}")
  get_target_property(type ${target} TYPE)
  if(type MATCHES "^(STATIC|OBJECT)_LIBRARY$")
    set_property(TARGET ${target} APPEND PROPERTY INTERFACE_LINK_LIBRARIES "$<LINK_ONLY:${library}>")
  endif()
endfunction()

# A package's imported target is known only in the folder that found it, so other folders get a stand-in.
function(_tpcc_visible_to target imported result)
  get_target_property(home ${target} BINARY_DIR)
  if(home STREQUAL CMAKE_CURRENT_BINARY_DIR)
    set(${result} ${imported} PARENT_SCOPE)
    return()
  endif()
  if(NOT TARGET Tpcc::${imported})
    add_library(Tpcc::${imported} INTERFACE IMPORTED GLOBAL)
    set_property(TARGET Tpcc::${imported} PROPERTY INTERFACE_LINK_LIBRARIES ${imported})
  endif()
  set(${result} "$<BUILD_INTERFACE:Tpcc::${imported}>$<INSTALL_INTERFACE:${imported}>" PARENT_SCOPE)
endfunction()

# Asks the linker, since find_library does not know a cross-compiler's folders.
function(_tpcc_link_math target language)
  if(NOT DEFINED TPCC_HAS_LIBM)
    set(folder "${CMAKE_BINARY_DIR}/CMakeFiles/tpcc")
    set(suffix c)
    if(language STREQUAL "CXX")
      set(suffix cpp)
    endif()
    set(CMAKE_TRY_COMPILE_TARGET_TYPE EXECUTABLE)
    file(WRITE "${folder}/hosted.${suffix}" "int main(void) { return 0; }\n")
    try_compile(TPCC_HAS_LIBM "${folder}" "${folder}/hosted.${suffix}" LINK_LIBRARIES m)
    if(NOT TPCC_HAS_LIBM)
      # A program for bare metal does not link without the project's own start-up code.
      file(WRITE "${folder}/bare.${suffix}" "void _start(void);\nvoid _start(void) {}\n")
      try_compile(TPCC_HAS_LIBM "${folder}" "${folder}/bare.${suffix}"
                  COMPILE_DEFINITIONS -fno-exceptions LINK_OPTIONS -nostdlib LINK_LIBRARIES m)
    endif()
  endif()
  if(TPCC_HAS_LIBM)
    _tpcc_link(${target} m)
  endif()
endfunction()

function(_tpcc_link_openmp target language stem)
  find_package(OpenMP COMPONENTS ${language})
  if(NOT OpenMP_${language}_FOUND)
    message(WARNING "OpenMP was not found, so the kernels of ${stem} will use one thread")
    return()
  endif()
  _tpcc_visible_to(${target} OpenMP::OpenMP_${language} library)
  _tpcc_link(${target} "${library}")
endfunction()

# The kernels' header includes mpi.h, so the target's users need MPI too, in whichever language they are.
function(_tpcc_link_mpi target stem)
  foreach(language C CXX)
    if(NOT CMAKE_${language}_COMPILER_LOADED)
      continue()
    endif()
    find_package(MPI COMPONENTS ${language})
    if(NOT MPI_${language}_FOUND)
      message(WARNING "MPI was not found for ${language}, and the kernels of ${stem} need it")
      continue()
    endif()
    _tpcc_visible_to(${target} MPI::MPI_${language} library)
    set_property(TARGET ${target} APPEND PROPERTY LINK_LIBRARIES "${library}")
    set_property(TARGET ${target} APPEND PROPERTY INTERFACE_LINK_LIBRARIES "${library}")
  endforeach()
endfunction()

function(tpcc_add_kernel target formula)
  if(CMAKE_C_COMPILER_LOADED)
    set(language C)
  elseif(CMAKE_CXX_COMPILER_LOADED)
    set(language CXX)
  else()
    message(FATAL_ERROR "tpcc_add_kernel needs the language C or CXX")
  endif()

  cmake_parse_arguments(PARSE_ARGV 2 given "" "--plan;--threads;--ranks" "")
  set(options "")
  foreach(option IN LISTS given_UNPARSED_ARGUMENTS)
    if(option MATCHES "^(--plan|--threads|--ranks)=(.*)$")
      set(given_${CMAKE_MATCH_1} "${CMAKE_MATCH_2}")
    else()
      list(APPEND options "${option}")
    endif()
  endforeach()
  if(given_KEYWORDS_MISSING_VALUES)
    message(FATAL_ERROR "tpcc_add_kernel: ${given_KEYWORDS_MISSING_VALUES} needs a value")
  endif()

  set(threads 1)
  set(ranks 0)
  set(plan "")
  if(DEFINED given_--plan)
    # As CMake finds a source: in the source folder, or else where the build will make it.
    get_filename_component(plan "${given_--plan}" ABSOLUTE)
    if(NOT EXISTS "${plan}")
      get_filename_component(plan "${given_--plan}" ABSOLUTE BASE_DIR "${CMAKE_CURRENT_BINARY_DIR}")
    endif()
    if(EXISTS "${plan}")
      set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${plan}")
      file(READ "${plan}" text)
      # It is for tpcc to say what is wrong with a plan.
      string(JSON threads ERROR_VARIABLE ignored GET "${text}" options threads)
      string(JSON ranks ERROR_VARIABLE ignored GET "${text}" options ranks)
    endif()
    list(APPEND options --plan "${plan}")
  endif()
  if(DEFINED given_--threads)
    set(threads "${given_--threads}")
    list(APPEND options --threads "${threads}")
  endif()
  if(DEFINED given_--ranks)
    set(ranks "${given_--ranks}")
    list(APPEND options --ranks "${ranks}")
  endif()

  get_filename_component(formula "${formula}" ABSOLUTE)
  get_filename_component(stem "${formula}" NAME_WLE)
  # The outputs are relative and have plain names, as CMake misreads much punctuation in a depfile.
  set(folder "${target}_kernels")
  set(full_folder "${CMAKE_CURRENT_BINARY_DIR}/${folder}")
  file(MAKE_DIRECTORY "${full_folder}")
  string(REGEX REPLACE "[^A-Za-z0-9_.+-]" "_" name "${stem}")
  if(NOT name STREQUAL stem)
    string(MD5 digest "${stem}")
    string(APPEND name "-${digest}")
    file(CONFIGURE OUTPUT "${full_folder}/${stem}.h" CONTENT "#include \"${name}.h\"\n")
  endif()
  set(output "${full_folder}/${name}")
  set(depfile DEPFILE "${output}.d")
  if(CMAKE_VERSION VERSION_LESS 3.21 AND NOT CMAKE_GENERATOR MATCHES "Ninja|Make")
    message(WARNING "With ${CMAKE_GENERATOR}, it takes CMake 3.21 to follow the data that ${stem} loads")
    set(depfile "")
  endif()
  add_custom_command(
    OUTPUT "${output}.c" "${output}.h"
    COMMAND "${TPCC_EXECUTABLE}" compile "${formula}" -o "${folder}/${name}.c" --depfile "${folder}/${name}.d"
            ${options}
    DEPENDS "${formula}" ${plan}
    ${depfile}
    VERBATIM)
  get_target_property(home ${target} BINARY_DIR)
  if(NOT home STREQUAL CMAKE_CURRENT_BINARY_DIR)
    # A command serves only the targets of its own folder.
    string(MD5 digest "${output}")
    string(SUBSTRING "${digest}" 0 8 digest)
    add_custom_target(${target}_tpcc_${digest} DEPENDS "${output}.c" "${output}.h")
    add_dependencies(${target} ${target}_tpcc_${digest})
    set_source_files_properties("${output}.c" "${output}.h" TARGET_DIRECTORY ${target} PROPERTIES GENERATED ON)
  endif()
  set_source_files_properties("${output}.c" TARGET_DIRECTORY ${target} PROPERTIES LANGUAGE ${language})
  target_sources(${target} PRIVATE "${output}.c" "${output}.h")
  target_include_directories(${target} PUBLIC "$<BUILD_INTERFACE:${full_folder}>")

  _tpcc_link_math(${target} ${language})
  if(threads GREATER 1)
    _tpcc_link_openmp(${target} ${language} "${stem}")
  endif()
  if(ranks GREATER 0)
    _tpcc_link_mpi(${target} "${stem}")
  endif()
endfunction()
