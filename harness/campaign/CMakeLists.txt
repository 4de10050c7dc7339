# What workers share with the supervisor. Part of it runs inside afl-fuzz, as a shared library.
vmfuzz_library(shared-memory SOURCES shared_memory.c packed.c USES trace)
set_target_properties(shared-memory trace interface base PROPERTIES POSITION_INDEPENDENT_CODE ON)

vmfuzz_library(campaign
  SOURCES audition.c behind.c builds.c campaign.c cause.c claims.c conclusion.c counts.c coverage.c
    examination.c finding_set.c history.c line_coverage.c lineup.c opinion.c plain.c profile.c progress.c
    retime.c rota.c section.c store.c study.c suspicion.c triage.c workers.c
  USES shared-memory report run description target_build PkgConfig::LIBDW ${CMAKE_DL_LIBS})
get_filename_component(compiler "${CMAKE_C_COMPILER}" REALPATH)
get_filename_component(llvm_folder "${compiler}" DIRECTORY)
set_source_files_properties(line_coverage.c PROPERTIES
  COMPILE_DEFINITIONS VMFUZZ_LLVM_FOLDER="${llvm_folder}")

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
