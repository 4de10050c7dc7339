// Children run out of memory in both ways, and every frame comes back.
#include "user.h"

enum {
    TABLES_FOR_A_PAGE = 4 // at most, in Sv57
};

static int grow_eagerly(void)
{
    free_frames(); // lets the parent get to its wait, which may take a frame
    for (intptr_t step = 4 * MEBIBYTE; step >= PAGE; step /= 2)
        while (sbrk(step, false))
            continue;
    unsigned left = free_frames();
    print("sbrk fails with %u frames left\n", left);
    return left <= TABLES_FOR_A_PAGE ? 0 : 1;
}

static int grow_lazily(void)
{
    free_frames();
    for (volatile char *page; (page = sbrk(PAGE, true));)
        *page = 1;
    return 0;
}

int program(void)
{
    unsigned before = free_frames();
    spawn(grow_eagerly);
    expect(wait() == 0, "eager growth gets all memory");
    spawn(grow_lazily);
    wait(); // killed at a first touch, unless it is a table that cannot be had
    unsigned after = free_frames();
    print("%u frames free before, %u after\n", before, after);
    expect(before == after, "every frame comes back");
    print("exhaust: ok\n");
    return 0;
}
