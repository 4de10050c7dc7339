// Threads stay in user mode on other harts while one of them changes the space.
#include "user.h"

enum {
    THREADS = 4,
    PAGES = 16,
    ROUNDS = 4,
    SPINS = 20000, // long enough for another hart to store again
};

static volatile int turns, stop;
static volatile char *volatile bytes;

static char *map(size_t size, unsigned sharing)
{
    char *start = mmap(size, READ_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    expect(start, "zeroes can be mapped");
    return start;
}

// The child cannot return into C, whose frames are on the other stack.
static void start_thread(int (*function)(void))
{
    uintptr_t stack = (uintptr_t)map(PAGE, MAP_PRIVATE) + PAGE;
    register uintptr_t a0 __asm__("a0") = stack, a7 __asm__("a7") = SYS_clone;
    __asm__ volatile("ecall; bnez a0, 1f; jalr %2; tail exit; 1:"
                     : "+r"(a0)
                     : "r"(a7), "r"(function)
                     : "memory");
    expect((intptr_t)a0 > 0, "clone succeeds");
}

static int touch_pages(void)
{
    for (unsigned i = 0; i < PAGES; i++) {
        __atomic_fetch_add((volatile int *)(bytes + i * PAGE), 1, __ATOMIC_RELAXED);
        expect((*(volatile char *)sbrk(PAGE, true))++ == 0, "each growth is one thread's alone");
    }
    return 0;
}

static int try_faults(void)
{
    bytes = map(PAGES * PAGE, MAP_PRIVATE);
    for (unsigned i = 0; i < THREADS; i++)
        start_thread(touch_pages);
    for (unsigned i = 0; i < THREADS; i++)
        expect(wait() == 0, "each thread succeeds");
    for (unsigned i = 0; i < PAGES; i++)
        expect(bytes[i * PAGE] == THREADS, "all threads get the same frame for a page");
    return 0;
}

static int count_turns(void)
{
    for (int count = 0; !stop; count++)
        expect(turns++ == count, "no store is lost to a copy on write");
    return 0;
}

static void await_turn(void)
{
    for (int seen = turns; turns == seen;)
        continue;
}

static int watch_turns(void)
{
    int seen = turns;
    for (unsigned i = 0; i < SPINS; i++)
        expect(turns == seen, "a child does not see the stores of its parent's threads");
    return 0;
}

static int try_forks(void)
{
    start_thread(count_turns);
    for (unsigned round = 0; round < ROUNDS; round++) {
        await_turn();
        spawn(watch_turns);
        expect(wait() == 0, "the child succeeds");
    }
    stop = 1;
    return wait();
}

static int read_until_killed(void)
{
    while (*bytes == 'a')
        turns++;
    return 1;
}

static int try_unmapping(void)
{
    for (unsigned round = 0; round < ROUNDS; round++) {
        bytes = map(1, MAP_PRIVATE);
        *bytes = 'a';
        start_thread(read_until_killed);
        await_turn();
        expect(munmap(bytes, 1) && wait() == STATUS_KILLED, "no hart reads a freed frame");
    }
    return 0;
}

static int run_echo(void)
{
    return (int)system_call(SYS_exec, (uintptr_t) "echo", (uintptr_t)(char *[]){"echo", NULL}, 0);
}

static int ends[2];

static int outlive_creator(void)
{
    char byte;
    expect(close(ends[1]) && read(ends[0], &byte, 1) == 0, "the first thread ends");
    start_thread(run_echo);
    spawn(watch_turns);
    int status = wait();
    status |= wait();
    *bytes = status == 0 ? 'y' : 'n';
    return 0;
}

static int start_and_leave(void)
{
    system_call(SYS_pipe, (uintptr_t)ends, 0, 0);
    start_thread(outlive_creator);
    return 0;
}

static int try_leaving(void)
{
    bytes = map(1, MAP_SHARED);
    spawn(start_and_leave);
    expect(wait() == 0 && system_call(SYS_clone, 0, 0, 0) < 0, "a thread needs a stack");
    while (!*bytes)
        continue;
    expect(*bytes == 'y', "the last thread can go on to clone, fork and wait");
    return 0;
}

int program(void)
{
    static int (*const trials[])(void) = {try_faults, try_forks, try_unmapping, try_leaving};
    return run_trials("threads", trials, COUNT_OF(trials));
}
