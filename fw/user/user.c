#include "user.h"

char **arguments;

// The kernel enters here.
void _start(int count, char **vector);

void _start(int count, char **vector)
{
    arguments = vector;
    expect(!vector[count], "the arguments end with NULL");
    exit(program());
}

intptr_t system_call(unsigned number, uintptr_t first, uintptr_t second, uintptr_t third)
{
    register uintptr_t a0 __asm__("a0") = first, a1 __asm__("a1") = second;
    register uintptr_t a2 __asm__("a2") = third, a7 __asm__("a7") = number;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a1), "r"(a2), "r"(a7) : "memory");
    return (intptr_t)a0;
}

void exit(int status)
{
    system_call(SYS_exit, status, 0, 0);
    __builtin_trap();
}

void print(const char *format, ...)
{
    char line[200];
    va_list values;
    va_start(values, format);
    size_t length = string_format(line, sizeof line, format, values);
    va_end(values);
    system_call(SYS_write, STANDARD_OUTPUT, (uintptr_t)line, length);
}

char *sbrk(intptr_t change, bool lazy)
{
    intptr_t old_end = system_call(SYS_sbrk, change, lazy ? SBRK_LAZY : SBRK_EAGER, 0);
    return old_end < 0 ? NULL : (char *)old_end;
}

int spawn(int (*function)(void))
{
    int id = (int)system_call(SYS_fork, 0, 0, 0);
    expect(id >= 0, "fork succeeds");
    if (id == 0)
        exit(function());
    return id;
}

int wait(void)
{
    int status = 0;
    expect(system_call(SYS_wait, (uintptr_t)&status, 0, 0) > 0, "wait finds a child");
    return status;
}

unsigned counter(enum counter which)
{
    return system_call(SYS_counter, which, 0, 0);
}

unsigned free_frames(void)
{
    while (counter(COUNTER_ACTIVE) > 1)
        continue;
    return counter(COUNTER_FREE_FRAMES);
}

void expect(bool condition, const char *what)
{
    if (!condition) {
        print("FAILED: %s\n", what);
        exit(1);
    }
}
