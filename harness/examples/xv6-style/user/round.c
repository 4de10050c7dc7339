// round N: a benchmark. It makes the calls and stores of vmfuzz's round.trace N times, between two
// markers. Each round also waits for its child, which a trace does without a step.
#include "user/user.h"

enum {
    GROWTH = 0x4000
};

static int one_round(void)
{
    volatile char *heap = sbrk(GROWTH);
    if (heap == SBRK_ERROR)
        return 0;
    heap[0] = 1;
    heap[0x2000] = 2;
    int child = fork(), status;
    if (child == 0) {
        heap[0] = 3;
        exec("default", (char *[]){"x", NULL});
        exit(1);
    }
    return child > 0 && wait(&status) == child && status == 0 && sbrk(-GROWTH) != SBRK_ERROR;
}

int main(int argc, char **argv)
{
    int rounds = argc == 2 ? atoi(argv[1]) : 0;
    if (rounds <= 0) {
        printf("usage: round N\n");
        return 1;
    }
    printf("round: begin\n");
    for (int i = 0; i < rounds; i++) {
        if (!one_round()) {
            printf("round: FAILED\n");
            return 1;
        }
    }
    printf("round: end\n");
    return 0;
}
