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

static void show_line(FILE *stream, const char *format, va_list arguments)
{
    struct text line = {0}, plain = {0};
    text_vprintf(&line, format, arguments);
    escape_line(&plain, text_string(&line));
    fprintf(stream, "%s\n", text_string(&plain));
    text_free(&line);
    text_free(&plain);
}

void display_note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    show_line(stderr, format, arguments);
    va_end(arguments);
}

void display_result(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    show_line(stdout, format, arguments);
    va_end(arguments);
}

void display_error(const char *message)
{
    const char *start = "vmfuzz: ";
    for (const char *line = message; *line; start = "  ") {
        size_t length = strcspn(line, "\n");
        display_note("%s%.*s", start, (int)length, line);
        line += length + (line[length] == '\n');
    }
}
