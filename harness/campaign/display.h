// A campaign's progress on standard error: one line that is redrawn on a terminal, and a new line
// now and then elsewhere. Whatever else is printed meanwhile must go through here.
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct progress {
    double seconds, seconds_left; // the second is negative if there is no time limit
    uint64_t cases, steps;
    unsigned edges, edge_count, corpus, findings;
};

// Call it often; it decides when to draw.
void display_progress(const struct progress *progress);

// Takes the live line off the terminal.
void display_clear(void);

// A line on standard error. It may hold any bytes.
void display_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

// Whether the stream is a terminal that wants colour.
bool display_has_colour(FILE *stream);
