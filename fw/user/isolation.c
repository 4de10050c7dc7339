// A child's stores stay its own, and the kernel's pages are out of its reach.
#include "user.h"

#define KERNEL_TEXT 0x80200000

static volatile char in_data = 'p', in_bss, *in_heap, *in_kernel;

static int overwrite(void)
{
    in_data = in_bss = *in_heap = 'c';
    return in_data + in_bss + *in_heap == 3 * 'c' ? 0 : 1;
}

static int peek(void)
{
    expect(system_call(SYS_write, STANDARD_OUTPUT, (uintptr_t)in_kernel, 1) < 0,
           "write refuses a kernel page");
    return *in_kernel;
}

static void expect_hidden(uintptr_t address)
{
    in_kernel = (char *)address;
    spawn(peek);
    expect(wait() == STATUS_KILLED, "a load from a kernel page is fatal");
}

int program(void)
{
    in_heap = sbrk(PAGE, false);
    *in_heap = 'p';
    spawn(overwrite);
    expect(wait() == 0, "the child reads its own stores");
    expect(in_data == 'p' && in_bss == 0 && *in_heap == 'p', "the parent reads none of them");

    expect_hidden(KERNEL_TEXT);
    struct mapping above; // the trapframe, then the trampoline
    for (uintptr_t from = (uintptr_t)sbrk(0, false);
         system_call(SYS_mapping, from, (uintptr_t)&above, 0) == 0; from = above.address + PAGE)
        expect_hidden(above.address);
    print("isolation: ok\n");
    return 0;
}
