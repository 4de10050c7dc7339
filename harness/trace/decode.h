// Text as editors save it, turned into one byte for each character.
#pragma once

#include "base/text.h"

// Stands for any character that means nothing outside a comment.
#define DECODE_FOREIGN '\x7f'

// Whether the bytes are ASCII without a NUL, and so need no decoding.
bool decode_is_needless(const void *bytes, size_t length);

// Appends the characters of UTF-8, UTF-16, UTF-32 (with or without a byte-order mark) or a Latin
// code page. Typographic spaces, dashes and quotes become their ASCII kin, and invisible marks go.
void decode_text(const void *bytes, size_t length, struct text *out);

// The same for other files of lines, in which any letter may matter. Those outside ASCII stay, as
// UTF-8 if the encoding was a wide one. Each kind of line ending becomes a newline.
void decode_lines(const void *bytes, size_t length, struct text *out);
