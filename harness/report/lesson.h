// What each rule means, for someone who meets it for the first time. The text is in lessons.txt.
#pragma once

#include "base/text.h"

// All zeroes is an empty one.
struct lesson {
    struct text expected, cause; // one sentence each, without its full stop
    struct text bad, good;       // lines of C
};

// False if there is no such rule.
bool lesson_read(struct lesson *lesson, const char *rule);
void lesson_free(struct lesson *lesson);
