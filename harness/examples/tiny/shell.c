// The only program. It runs from a copy, so it must hold no absolute address.
#include "calls.h"

enum {
    LINE_SIZE = 32
};

void shell(void);

static long call(enum call number, long argument)
{
    register long a0 __asm__("a0") = argument, a1 __asm__("a1") = number;
    __asm__ volatile("ecall"
                     : "+r"(a0), "+r"(a1)
                     :
                     : "ra", "a2", "a3", "a4", "a5", "a6", "a7", "t0", "t1", "t2", "t3", "t4", "t5",
                       "t6", "memory");
    return a0;
}

static int is_word(const char *line, const char *word)
{
    while (*line && *line == *word)
        line++, word++;
    return *line == *word;
}

static void read_line(char line[LINE_SIZE])
{
    int length = 0;
    for (long key; (key = call(CALL_GET, 0)) != '\r' && key != '\n';)
        if (key > 0 && length < LINE_SIZE - 1)
            call(CALL_PUT, line[length++] = (char)key);
    line[length] = 0;
    call(CALL_PUT, '\n');
}

__attribute__((section(".text.start"))) void shell(void)
{
    for (char line[LINE_SIZE];;) {
        call(CALL_PUT, '>');
        read_line(line);
        if (is_word(line, "again"))
            call(CALL_AGAIN, 0);
        if (is_word(line, "halt"))
            call(CALL_HALT, 0);
    }
}
