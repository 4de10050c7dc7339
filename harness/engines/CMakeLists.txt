vmfuzz_library(breeder SOURCES breeder.c importer.c USES shared-memory)
set_target_properties(breeder PROPERTIES POSITION_INDEPENDENT_CODE ON)
vmfuzz_library(worker SOURCES worker.c budget.c USES campaign)
vmfuzz_library(guidance USES breeder worker SOURCES
  guidance/climb.c guidance/hearing.c guidance/leads.c guidance/solve.c guidance/turns.c)

# The archive alone: -fsanitize=fuzzer would add a runtime that takes the machine's signals.
foreach(name libclang_rt.fuzzer_no_main-${VMFUZZ_PROCESSOR}.a libclang_rt.fuzzer_no_main.a)
  execute_process(COMMAND "${CMAKE_C_COMPILER}" -print-file-name=${name}
    OUTPUT_VARIABLE libfuzzer OUTPUT_STRIP_TRAILING_WHITESPACE)
  if(IS_ABSOLUTE "${libfuzzer}")
    break()
  endif()
endforeach()
if(NOT IS_ABSOLUTE "${libfuzzer}")
  message(FATAL_ERROR "${CMAKE_C_COMPILER} has no libFuzzer; Debian's package is libclang-rt-dev")
endif()

add_library(with-libfuzzer INTERFACE)
target_link_libraries(with-libfuzzer INTERFACE guidance
  -Wl,--whole-archive "${libfuzzer}" -Wl,--no-whole-archive stdc++ m pthread)
# libFuzzer looks the mutator up by name, and the kernel calls libFuzzer's hooks.
target_link_options(with-libfuzzer INTERFACE -rdynamic)

add_executable(worker-libfuzzer libfuzzer.c)
target_link_libraries(worker-libfuzzer PRIVATE with-libfuzzer)

add_executable(worker-pinned EXCLUDE_FROM_ALL libfuzzer.c tests/pinned.c)
target_link_libraries(worker-pinned PRIVATE with-libfuzzer -Wl,--wrap=breeder_next,--wrap=guidance_take_turn)

add_executable(worker-random random.c)
target_link_libraries(worker-random PRIVATE breeder worker)
set(programs worker-libfuzzer worker-random)

find_file(AFL_RUNTIME afl-compiler-rt.o HINTS ENV AFL_PATH PATHS /usr/local/lib/afl /usr/lib/afl)
if(AFL_RUNTIME)
  add_executable(worker-afl afl.c "${AFL_RUNTIME}")
  target_link_libraries(worker-afl PRIVATE guidance)
  add_library(afl-mutator MODULE afl_mutator.c)
  target_link_libraries(afl-mutator PRIVATE breeder)
  target_link_options(afl-mutator PRIVATE -Wl,--exclude-libs,ALL)
  list(APPEND programs worker-afl afl-mutator)
endif()

set_target_properties(${programs} PROPERTIES PREFIX ""
  RUNTIME_OUTPUT_DIRECTORY "${VMFUZZ_RESOURCES}" LIBRARY_OUTPUT_DIRECTORY "${VMFUZZ_RESOURCES}")

# ci/oss-fuzz-build sets the engine, which may be C++.
set(VMFUZZ_FUZZING_ENGINE -fsanitize=fuzzer CACHE STRING "What fuzz-core is linked with")
add_executable(fuzz-core EXCLUDE_FROM_ALL standalone.c)
separate_arguments(engine UNIX_COMMAND "${VMFUZZ_FUZZING_ENGINE}")
target_link_libraries(fuzz-core PRIVATE report ${engine})
target_link_options(fuzz-core PRIVATE -rdynamic)
# Of the core's builds, only the checked one can take the sanitizers of that script's $CFLAGS.
foreach(library core-plain core-fuzz)
  target_compile_options(${library} BEFORE PRIVATE -fno-sanitize=all)
endforeach()
