#include "user.h"

int program(void)
{
    system_call(SYS_recurse, 0, 0, 0);
    expect(false, "a kernel stack overflow is fatal");
    return 1;
}
