#include "report/display.h"

#include "report/escape.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool display_is_terminal(FILE *stream)
{
    const char *kind = getenv("TERM");
    return isatty(fileno(stream)) && !(kind && strcmp(kind, "dumb") == 0);
}

bool display_has_colour(FILE *stream)
{
    const char *refusal = getenv("NO_COLOR");
    return display_is_terminal(stream) && !(refusal && *refusal);
}

void display_note(const char *format, ...)
{
    struct text note = {0}, plain = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&note, format, arguments);
    va_end(arguments);
    escape_plain(&plain, text_string(&note));
    fprintf(stderr, "%s\n", text_string(&plain));
    text_free(&note);
    text_free(&plain);
}
