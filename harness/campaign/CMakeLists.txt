# What workers share with the supervisor. Part of it runs inside afl-fuzz, as a shared library.
vmfuzz_library(board SOURCES board.c packed.c USES trace)
set_target_properties(board trace base PROPERTIES POSITION_INDEPENDENT_CODE ON)

vmfuzz_library(campaign
  SOURCES campaign.c cause.c coverage.c crew.c display.c escape.c inbox.c junit.c known.c ledger.c
    record.c section.c store.c summary.c triage.c words.c
    report/figure.c report/history.c report/page.c report/profile.c report/source.c
  USES board run target_build PkgConfig::JANSSON PkgConfig::LIBDW ${CMAKE_DL_LIBS})
get_filename_component(compiler "${CMAKE_C_COMPILER}" REALPATH)
get_filename_component(llvm_folder "${compiler}" DIRECTORY)
set_source_files_properties(report/source.c PROPERTIES
  COMPILE_DEFINITIONS VMFUZZ_LLVM_FOLDER="${llvm_folder}")
vmfuzz_resource(report/report.css report.css)

add_executable(confirm confirm.c)
target_link_libraries(confirm PRIVATE campaign)
set_target_properties(confirm PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${VMFUZZ_RESOURCES}")

# Seeds for every campaign. A trace that leaves corpus/ leaves the resources too.
file(GLOB_RECURSE seeds CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
  "${PROJECT_SOURCE_DIR}/corpus/*")
file(GLOB_RECURSE shipped RELATIVE "${VMFUZZ_RESOURCES}" "${VMFUZZ_RESOURCES}/corpus/*")
list(REMOVE_ITEM shipped ${seeds})
foreach(stale ${shipped})
  file(REMOVE "${VMFUZZ_RESOURCES}/${stale}")
endforeach()
foreach(seed ${seeds})
  vmfuzz_resource("${PROJECT_SOURCE_DIR}/${seed}" "${seed}")
endforeach()

# Those that run the command are declared with it.
vmfuzz_test(campaign-parts SOURCES tests/parts.c USES worker)
