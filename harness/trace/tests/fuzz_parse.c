// A libFuzzer target: any bytes are either refused with a place, or are a trace whose canonical
// text parses to itself and whose images can be built.
#include "trace/command.h"
#include "trace/trace.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length);

static void build_images(const struct trace *trace)
{
    static struct command command;
    struct text no_such_file = {0};
    for (size_t i = 0; i < trace->steps.count; i++) {
        const char *text = trace_command(trace, &trace->steps.items[i]);
        if (text)
            command_build(&command, text, i % 2 ? MODE_SV32 : MODE_SV39, NULL, &no_such_file);
    }
    text_free(&no_such_file);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    static struct trace trace;
    static struct text error, first, second;
    text_clear(&error);
    text_clear(&first);
    text_clear(&second);
    if (!trace_parse(&trace, "input", bytes, length, &error)) {
        if (strncmp(error.bytes, "input:", strlen("input:")) != 0 || strchr(error.bytes, '\n'))
            fatal("an error must be one line with a place: %s", error.bytes);
        return 0;
    }
    build_images(&trace);
    trace_print(&trace, &first);
    if (!trace_parse(&trace, "printed", first.bytes, first.length, &error))
        fatal("%s in\n%s", error.bytes, first.bytes);
    trace_print(&trace, &second);
    if (strcmp(first.bytes, second.bytes) != 0)
        fatal("printing changed\n%sinto\n%s", first.bytes, second.bytes);
    return 0;
}
