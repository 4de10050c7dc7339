// Workers change their address spaces while they move between harts, which takes remote fences.
#include "user.h"

enum {
    WORKERS = 6,
    ROUNDS = 10,
    PAGES = 4,
    SIZE = PAGES * PAGE,
};

static volatile char *pages;

static void replace(char old, char new)
{
    for (unsigned i = 0; i < SIZE; i += PAGE) {
        expect(pages[i] == old, "a page holds what this process last stored");
        pages[i] = new;
    }
}

static int scribble(void)
{
    replace('a', 'x');
    return 0;
}

static int work(void)
{
    for (unsigned round = 0; round < ROUNDS; round++) {
        pages = sbrk(SIZE, round % 2);
        replace(0, 'a');
        spawn(scribble);
        replace('a', 'b');
        expect(wait() == 0, "the child succeeds");
        expect(system_call(SYS_protect, (uintptr_t)pages, SIZE, PROTECT_READ) == 0 &&
                   system_call(SYS_mapping, 0, (uintptr_t)pages, 0) < 0,
               "the kernel does not write a read-only page");
        system_call(SYS_protect, (uintptr_t)pages, SIZE, PROTECT_READ | PROTECT_WRITE);
        replace('b', 'c');
        sbrk(-SIZE, false);
    }
    return 0;
}

int program(void)
{
    unsigned before = free_frames();
    for (unsigned i = 0; i < WORKERS; i++)
        spawn(work);
    for (unsigned i = 0; i < WORKERS; i++)
        expect(wait() == 0, "each worker succeeds");
    expect(free_frames() == before, "every frame comes back");
    print("churn: ok; since boot, %u harts used and %u remote fences\n",
          counter(COUNTER_HARTS_USED), counter(COUNTER_REMOTE_FENCES));
    return 0;
}
