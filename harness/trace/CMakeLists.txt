set(language trace.c syntax.c decode.c scan.c parse.c print.c options.c recipe.c image.c command.c)
vmfuzz_library(trace SOURCES ${language} USES base)
