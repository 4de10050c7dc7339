add_subdirectory(launch)

vmfuzz_library(image-backend USES machine cpu devices description ${IBERTY} PkgConfig::LIBDW SOURCES
  allocator.c ask.c backend.c board.c boot.c calls.c capacity.c channels.c clock.c copies.c crash.c
  direct.c errands.c family.c features.c files.c habits.c hooks.c kernel_file.c limits.c mappings.c
  memory.c moment.c native.c omissions.c profile.c races.c
  recognition.c recording.c seats.c stack.c steps.c turns.c users.c debugger.c
  conventions.c heritage.c lost_objects.c objects.c scrutiny.c slices.c watch.c)

foreach(name binding conventions features heap shapes steps watching)
  vmfuzz_test(image-${name} SOURCES tests/${name}.c USES run)
  add_dependencies(test-image-${name} product)
endforeach()
