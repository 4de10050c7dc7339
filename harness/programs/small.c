// The least that a program has: text, constants, data and bss. It never ends, and calls no kernel.

static const char greeting[] = "a small program";
static volatile unsigned turns = 1;
static volatile char line[sizeof greeting];

_Noreturn void _start(void);

_Noreturn void _start(void)
{
    for (;; turns++)
        line[turns % sizeof line] = greeting[turns % sizeof greeting];
}
