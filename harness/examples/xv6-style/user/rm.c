// rm FILE...: removes the files.
#include "user/user.h"

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (unlink(argv[i]) < 0) {
            printf("rm: cannot remove %s\n", argv[i]);
            return 1;
        }
    }
    return 0;
}
