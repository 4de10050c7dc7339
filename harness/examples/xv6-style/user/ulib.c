#include "kernel/format.h"
#include "kernel/syscall.h"
#include "user/user.h"

int main(int argc, char **argv);

// The kernel enters here.
void start(int argc, char **argv)
{
    exit(main(argc, argv));
}

char *sbrk(int change)
{
    return sys_sbrk(change, SBRK_EAGER);
}

char *sbrklazy(int change)
{
    return sys_sbrk(change, SBRK_LAZY);
}

int strlen(const char *string)
{
    int length = 0;
    while (string[length])
        length++;
    return length;
}

int atoi(const char *digits)
{
    int number = 0;
    for (; *digits >= '0' && *digits <= '9'; digits++)
        number = number * 10 + *digits - '0';
    return number;
}

void printf(const char *format, ...)
{
    struct line line;
    va_list values;
    va_start(values, format);
    line_format(&line, format, values);
    va_end(values);
    write(1, line.bytes, line.length);
}
