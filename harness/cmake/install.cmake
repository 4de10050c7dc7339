# What users get: the `product` target, the installation and the Debian package.

# Appends to `out` the targets in and below `folder` that the default build makes, without tests.
function(vmfuzz_product_targets out folder)
  get_property(targets DIRECTORY "${folder}" PROPERTY BUILDSYSTEM_TARGETS)
  foreach(target ${targets})
    get_target_property(excluded ${target} EXCLUDE_FROM_ALL)
    get_target_property(type ${target} TYPE)
    if(NOT excluded AND NOT target MATCHES "^test-" AND NOT type MATCHES "INTERFACE|STATIC|OBJECT")
      list(APPEND ${out} ${target})
    endif()
  endforeach()
  get_property(children DIRECTORY "${folder}" PROPERTY SUBDIRECTORIES)
  list(FILTER children EXCLUDE REGEX "/tests$")
  foreach(child ${children})
    vmfuzz_product_targets(${out} "${child}")
  endforeach()
  set(${out} ${${out}} PARENT_SCOPE)
endfunction()

vmfuzz_product_targets(product_targets "${PROJECT_SOURCE_DIR}")
add_custom_target(product)
add_dependencies(product base ${product_targets})
