#include "interface/space.h"

struct space_label space_label(unsigned space)
{
    bool table = space >= FIRST_TABLE_SPACE;
    unsigned name = table ? space - FIRST_TABLE_SPACE : space, digits = 1;
    struct space_label label = {{subject_table[table ? SUBJECT_TABLE : SUBJECT_PROCESS].letter}};
    for (unsigned rest = name; rest >= 10; rest /= 10)
        digits++;
    for (; digits > 0; digits--, name /= 10)
        label.text[digits] = (char)('0' + name % 10);
    return label;
}

unsigned space_from_label(const char *text)
{
    unsigned name = 0;
    for (const char *digit = text + 1; *digit; digit++)
        name = 10 * name + (unsigned)(*digit - '0');
    return text[0] == subject_table[SUBJECT_TABLE].letter ? FIRST_TABLE_SPACE + name : name;
}
