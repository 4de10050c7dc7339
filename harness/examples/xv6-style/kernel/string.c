#include "defs.h"

void *memset(void *to, int byte, uint length)
{
    while (length--)
        ((char *)to)[length] = (char)byte;
    return to;
}

void *memmove(void *to, const void *from, uint length)
{
    for (uint done = 0; done < length; done++) {
        uint i = to < from ? done : length - 1 - done;
        ((char *)to)[i] = ((const char *)from)[i];
    }
    return to;
}

int strlen(const char *string)
{
    const char *next = string;
    while (*next)
        next++;
    return (int)(next - string);
}
