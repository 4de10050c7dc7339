vmfuzz_library(report
  SOURCES display.c escape.c excerpt.c figure.c finding_text.c gradescope.c junit.c known.c lesson.c
    narration.c page.c phrase.c provenance.c record.c roster.c sarif.c source.c summary.c words.c
  USES run PkgConfig::JANSSON)
vmfuzz_resource(report.css report.css)
vmfuzz_resource(lessons.txt lessons.txt)

vmfuzz_test(report-text SOURCES tests/text.c USES report)
