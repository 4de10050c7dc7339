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

int open(const char *path, unsigned flags)
{
    return (int)system_call(SYS_open, (uintptr_t)path, flags, 0);
}

int read(int descriptor, void *to, int length)
{
    return (int)system_call(SYS_read, descriptor, (uintptr_t)to, length);
}

int write(int descriptor, const void *from, int length)
{
    return (int)system_call(SYS_write, descriptor, (uintptr_t)from, length);
}

bool close(int descriptor)
{
    return system_call(SYS_close, descriptor, 0, 0) == 0;
}

bool unlink(const char *path)
{
    return system_call(SYS_unlink, (uintptr_t)path, 0, 0) == 0;
}

char *mmap(size_t size, unsigned protection, unsigned flags, int descriptor, size_t offset)
{
    register uintptr_t a0 __asm__("a0") = 0, a1 __asm__("a1") = size, a2 __asm__("a2") = protection;
    register uintptr_t a3 __asm__("a3") = flags, a4 __asm__("a4") = descriptor;
    register uintptr_t a5 __asm__("a5") = offset, a7 __asm__("a7") = SYS_mmap;
    __asm__ volatile("ecall"
                     : "+r"(a0)
                     : "r"(a1), "r"(a2), "r"(a3), "r"(a4), "r"(a5), "r"(a7)
                     : "memory");
    return (intptr_t)a0 < 0 ? NULL : (char *)a0;
}

bool munmap(volatile void *address, size_t size)
{
    return system_call(SYS_munmap, (uintptr_t)address, size, 0) == 0;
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

int run_trials(const char *name, int (*const *trials)(void), unsigned count)
{
    unsigned before = free_frames();
    for (unsigned i = 0; i < count; i++) {
        spawn(trials[i]);
        expect(wait() == 0, "each trial succeeds");
    }
    expect(free_frames() == before, "every frame comes back");
    print("%s: ok\n", name);
    return 0;
}
