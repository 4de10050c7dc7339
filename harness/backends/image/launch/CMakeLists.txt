vmfuzz_library(launch
  SOURCES attempt.c copy.c definitions.c entry.c git.c guard.c launch.c manifest.c names.c options.c
          programs.c root.c survey.c tools.c
  USES base PkgConfig::LIBDW)
vmfuzz_resource(tool.sh launch/tool.sh)

foreach(name cache failures options toolchain)
  vmfuzz_test(launch-${name} SOURCES tests/${name}.c USES launch)
endforeach()

vmfuzz_library(description SOURCES ../binding.c ../usual_forms.c ../description.c fw.c
  USES launch target_build trace PkgConfig::JANSSON PkgConfig::INIH)
vmfuzz_test(description SOURCES tests/description.c USES description)
