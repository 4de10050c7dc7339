#include "user.h"

int program(void)
{
    print("storing to the code at 0x%lx\n", (unsigned long)program);
    *(volatile char *)(uintptr_t)program = 0;
    expect(false, "a store to text is fatal");
    return 1;
}
