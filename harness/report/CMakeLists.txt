vmfuzz_library(report
  SOURCES display.c escape.c figure.c junit.c known.c page.c provenance.c record.c source.c summary.c
    words.c
  USES run PkgConfig::JANSSON)
vmfuzz_resource(report.css report.css)

vmfuzz_test(report-text SOURCES tests/text.c USES report)
