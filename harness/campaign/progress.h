// A campaign's progress on standard error: one line that is redrawn on a terminal, and a new line
// now and then elsewhere. Whatever else is printed meanwhile must go through here.
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct progress {
    double seconds, seconds_left; // the second is negative if there is no time limit
    uint64_t cases, steps;
    unsigned edges, edge_count, corpus, findings; // the second is 0 if it is not known
    bool building;                                // the image
};

// All zeroes is one that has not been shown yet.
struct progress_line {
    bool drawn, told_of_build;
    double due;
    struct progress before, recent; // speed is measured from the first; both move on every second
};

// Call it often; it decides when to draw.
void progress_show(struct progress_line *line, const struct progress *progress);

// The same for the build of an image, given the last line that it has printed.
void progress_show_build(struct progress_line *line, const char *output);

// Takes the live line off the terminal.
void progress_clear(struct progress_line *line);

// Clears the line, and then does as display_note does.
void progress_note(struct progress_line *line, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
