// Traces from and to text, for tests that expect both to work.
#pragma once

#include "base/tests/suite.h"
#include "trace/trace.h"

#include <string.h>

#define HEADER "vmfuzz-trace 1\n"

static inline void parse_bytes(struct trace *trace, const void *bytes, size_t length)
{
    struct text error = {0};
    if (!trace_parse(trace, "t", bytes, length, &error))
        ck_abort_msg("%s", text_string(&error));
}

static inline void parse(struct trace *trace, const char *text)
{
    parse_bytes(trace, text, strlen(text));
}

// Valid until the next call.
static inline const char *printed(const struct trace *trace)
{
    static struct text text;
    text_clear(&text);
    trace_print(trace, &text);
    return text.bytes;
}
