# How host code is compiled, and the helpers that declare its libraries and tests.

option(VMFUZZ_SANITIZE "Build the harness and the core with ASan and UBSan" OFF)
option(VMFUZZ_OPTIMISE_LINK "Optimise across the files that every step runs through" ON)

set(CMAKE_C_STANDARD 17)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(VMFUZZ_WARNINGS -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wundef
    -Wimplicit-fallthrough -Werror)
execute_process(COMMAND "${CMAKE_C_COMPILER}" -dumpmachine OUTPUT_VARIABLE machine)
string(REGEX MATCH "^[^-]*" VMFUZZ_PROCESSOR "${machine}")
if(NOT VMFUZZ_PROCESSOR MATCHES "^(x86_64|aarch64)$" OR NOT machine MATCHES "linux")
  message(FATAL_ERROR "vmfuzz runs on Linux, on x86-64 or aarch64; see docs/install.md")
endif()

# Valgrind 3.19 cannot read clang's DWARF 5. A char is to have a sign on both processors.
set(VMFUZZ_HOST_FLAGS -O2 -gdwarf-4 -fno-omit-frame-pointer -fsigned-char -D_GNU_SOURCE
    ${VMFUZZ_WARNINGS})
set(VMFUZZ_SANITIZERS "")
if(VMFUZZ_SANITIZE)
  # The machine tells a kernel's stack from wild memory by address, so locals must stay on it.
  set(VMFUZZ_SANITIZERS -fsanitize=address,undefined -fno-sanitize-recover=all
      -fsanitize-address-use-after-return=never)
endif()

# Everything that vmfuzz needs at run time; it is installed whole as lib/vmfuzz.
set(VMFUZZ_RESOURCES "${PROJECT_BINARY_DIR}/lib/vmfuzz")

find_package(PkgConfig REQUIRED)
pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(LIBARCHIVE REQUIRED IMPORTED_TARGET libarchive)
pkg_check_modules(INIH REQUIRED IMPORTED_TARGET inih)
pkg_check_modules(LIBDW REQUIRED IMPORTED_TARGET libdw libelf)
find_library(IBERTY iberty REQUIRED)

# Host code includes "part/file.h". core/ is never on its include path.
add_library(host INTERFACE)
target_include_directories(host INTERFACE "${PROJECT_SOURCE_DIR}/harness")
target_compile_options(host INTERFACE ${VMFUZZ_HOST_FLAGS} ${VMFUZZ_SANITIZERS})
target_link_options(host INTERFACE -fuse-ld=lld ${VMFUZZ_SANITIZERS})
# With vm.mmap_rnd_bits=32, Linux may load a movable program where clang 14's ASan has its heap.
if(VMFUZZ_SANITIZE)
  target_link_options(host INTERFACE $<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>:-no-pie>)
endif()

# vmfuzz_library(NAME SOURCES ... [USES library...])
function(vmfuzz_library name)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" "" "SOURCES;USES")
  add_library(${name} STATIC ${ARG_SOURCES})
  target_link_libraries(${name} PUBLIC host ${ARG_USES})
endfunction()

# vmfuzz_hot(LIBRARY...): every step runs through small functions all over these, so they are
# optimised together when a program is linked.
function(vmfuzz_hot)
  foreach(name ${ARGV})
    if(VMFUZZ_OPTIMISE_LINK AND NOT VMFUZZ_SANITIZE)
      target_compile_options(${name} PRIVATE -flto=thin)
      target_link_options(${name} INTERFACE "LINKER:--thinlto-cache-dir=${PROJECT_BINARY_DIR}/link-cache"
        "LINKER:--thinlto-cache-policy=cache_size_bytes=200m")
    endif()
  endforeach()
endfunction()

# vmfuzz_test(NAME SOURCES ... [USES library...]): a Check program, run by CTest in its build folder.
# SOURCE_ROOT and BUILD_ROOT are defined for it.
function(vmfuzz_test name)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" "" "SOURCES;USES")
  add_executable(test-${name} ${ARG_SOURCES})
  target_link_libraries(test-${name} PRIVATE host PkgConfig::CHECK ${ARG_USES})
  target_compile_definitions(test-${name} PRIVATE
    SOURCE_ROOT="${PROJECT_SOURCE_DIR}" BUILD_ROOT="${PROJECT_BINARY_DIR}")
  # Check's own macros leave out a variadic argument.
  target_compile_options(test-${name} PRIVATE -Wno-gnu-zero-variadic-macro-arguments)
  add_test(NAME ${name} COMMAND test-${name})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 # SUITE_SKIPPED
    ENVIRONMENT "XDG_CACHE_HOME=${PROJECT_BINARY_DIR}/cache")
endfunction()

# vmfuzz_resource(FILE DESTINATION): ships a source file as lib/vmfuzz/DESTINATION.
function(vmfuzz_resource file destination)
  configure_file("${file}" "${VMFUZZ_RESOURCES}/${destination}" COPYONLY)
endfunction()
