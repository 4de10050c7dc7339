vmfuzz_library(class SOURCES archive.c confinement.c course.c submissions.c
  USES report PkgConfig::LIBARCHIVE)
