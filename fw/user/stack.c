#include "user.h"

static unsigned descend(unsigned depth)
{
    volatile unsigned keeps_the_frame = depth;
    return depth < PAGE ? descend(depth + 1) + keeps_the_frame : 0;
}

int program(void)
{
    char on_stack;
    print("descending into the guard page at 0x%lx\n",
          ((unsigned long)&on_stack / PAGE - 1) * PAGE);
    descend(0);
    expect(false, "a stack overflow is fatal");
    return 1;
}
