#include "user.h"

int program(void)
{
    for (int i = 1; arguments[i]; i++)
        print("%s%s", i > 1 ? " " : "", arguments[i]);
    print("\n");
    return 0;
}
