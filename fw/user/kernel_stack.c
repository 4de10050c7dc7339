#include "user.h"

int program(void)
{
    system_call(CALL_RECURSE, 0, 0, 0);
    expect(false, "a kernel stack overflow is fatal");
    return 1;
}
