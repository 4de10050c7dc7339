// Messages for the person at the terminal.
#pragma once

#include <stdbool.h>
#include <stdio.h>

// A line on standard error. It may hold any bytes.
void display_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

// Whether the stream is a terminal that can redraw a line, and one that also wants colour.
bool display_is_terminal(FILE *stream);
bool display_has_colour(FILE *stream);
