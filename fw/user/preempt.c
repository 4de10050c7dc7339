// More processes spin than there can be harts, so only the timer lets anyone else run.
#include "user.h"

enum {
    SPINNERS = 5
};

static _Noreturn int spin(void)
{
    for (;;)
        __asm__ volatile("");
}

static int finish(void)
{
    return 0;
}

int program(void)
{
    int spinners[SPINNERS];
    for (unsigned i = 0; i < SPINNERS; i++)
        spinners[i] = spawn(spin);
    spawn(finish);
    expect(wait() == 0, "a process behind the spinners gets a turn");
    for (unsigned i = 0; i < SPINNERS; i++) {
        system_call(SYS_kill, spinners[i], 0, 0);
        expect(wait() == STATUS_KILLED, "a spinner can be killed");
    }
    print("preempt: ok\n");
    return 0;
}
