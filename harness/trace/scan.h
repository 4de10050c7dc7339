// Splits decoded text into lines and words, reads numbers, and places errors.
#pragma once

#include "base/text.h"

#include <stdint.h>

// A piece of the text. At the end of a line it is empty, but still has a place.
struct word {
    const char *start;
    size_t length;
};

// For "%.*s": messages quote only the start of a long word.
#define WORD_QUOTE(word) (int)((word).length < 40 ? (word).length : 40), (word).start

struct scanner {
    struct word word; // the current one
    const char *line_start, *end;
    uint32_t line;
    const char *name; // of the file; NULL leaves the place out of errors
    struct text *error;
};

// Starts at the first word of the first line.
void scan_start(struct scanner *scanner, const char *text, size_t length, const char *name,
                struct text *error);

// Returns the current word and moves to the next of its line. `=>` is always a word of its own,
// quotes may hold spaces, and `#` starts a comment.
struct word scan_take(struct scanner *scanner);

// Whether a step's operands are over: at the line's end, `concurrent` or an unquoted `=`.
bool scan_at_suffix(const struct scanner *scanner);

// Moves to the first word of the next line. Returns false if there is no such line.
bool scan_next_line(struct scanner *scanner);

// Appends "NAME:LINE:COLUMN: cause" for a word of the current line, and returns false.
bool scan_fail(struct scanner *scanner, struct word word, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

// Decimal or 0x hexadecimal, with K, M, G or T for powers of 1024. Negative numbers wrap at 2^64.
// `what` names the number in errors.
bool scan_number(struct scanner *scanner, struct word word, const char *what, uint64_t least,
                 uint64_t most, uint64_t *value);

// Letters of r, w, x and u that are in `allowed`, or `none`.
bool scan_permissions(struct scanner *scanner, struct word word, uint64_t allowed, uint64_t *value);

// Up to eight bytes between quotes, with \r, \n and \xNN. The first becomes the lowest.
bool scan_keys(struct scanner *scanner, struct word word, uint64_t *value);

static inline char scan_lower(char character)
{
    return character >= 'A' && character <= 'Z' ? (char)(character - 'A' + 'a') : character;
}

// Comparisons ignore letter case.
static inline bool word_is(struct word word, const char *name)
{
    size_t i = 0;
    while (i < word.length && name[i] && scan_lower(word.start[i]) == scan_lower(name[i]))
        i++;
    return i == word.length && !name[i];
}

// The index of the word among names, some of which may be NULL; or `count` if it is not there.
size_t word_find(struct word word, const char *const *names, size_t count);

// Removes and returns what comes before the first separator, and removes the separator too.
// Without one it returns everything and `*found`, which may be NULL, is false.
struct word word_split(struct word *rest, char separator, bool *found);
