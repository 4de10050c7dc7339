// The first process. It opens the console, keeps a shell running, and reaps orphans.
#include "user/user.h"

int main(void)
{
    dup(dup(open("console", O_RDWR)));
    for (;;) {
        int shell = fork();
        if (shell == 0) {
            exec("sh", (char *[]){"sh", NULL});
            printf("init: cannot run sh\n");
            return 1;
        }
        for (int ended = 0; ended >= 0 && ended != shell;)
            ended = wait(NULL);
        pause(10); // in case the shell fails at once, as it does while memory is short
    }
}
