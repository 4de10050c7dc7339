// Messages for the person at the terminal.
#pragma once

#include <stdbool.h>
#include <stdio.h>

// One line on standard error, or on standard output. It may hold any bytes.
void display_note(const char *format, ...) __attribute__((format(printf, 1, 2)));
void display_result(const char *format, ...) __attribute__((format(printf, 1, 2)));

// "vmfuzz: MESSAGE" on standard error. Further lines, such as a compiler's, are indented.
void display_error(const char *message);

// Whether the stream is a terminal that can redraw a line, and one that also wants colour.
bool display_is_terminal(FILE *stream);
bool display_has_colour(FILE *stream);
