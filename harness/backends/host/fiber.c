#include "backends/host/fiber.h"

#include "backends/host/state.h"
#include "backends/host/watcher.h"

#include <sanitizer/common_interface_defs.h>
#include <string.h>
#include <sys/mman.h>

enum {
    GUARD_SIZE = 64 << 10
};

// Saves the registers that a call must preserve, and the stack pointer in `*from`; then does the
// reverse from `to`. `argument` stays in its register for a fiber's first function.
void fiber_switch(struct fiber *argument, void **from, void *to);

// A new stack holds FIRST_WORDS words. They are 0, but for the address at which the fiber begins.
#if defined(__x86_64__)
enum {
    FIRST_WORDS = 8,
    BEGIN_WORD = 6,
};

__asm__(".text\n"
        ".hidden fiber_switch\n"
        ".globl fiber_switch\n"
        "fiber_switch:\n"
        "  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "  mov %rsp, (%rsi)\n"
        "  mov %rdx, %rsp\n"
        "  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
        "  ret\n");
#else
enum {
    FIRST_WORDS = 20,
    BEGIN_WORD = 11,
};

__asm__(".text\n"
        ".balign 4\n"
        ".hidden fiber_switch\n"
        ".globl fiber_switch\n"
        "fiber_switch:\n"
        "  stp x19, x20, [sp, -160]!; stp x21, x22, [sp, 16]; stp x23, x24, [sp, 32]\n"
        "  stp x25, x26, [sp, 48]; stp x27, x28, [sp, 64]; stp x29, x30, [sp, 80]\n"
        "  stp d8, d9, [sp, 96]; stp d10, d11, [sp, 112]\n"
        "  stp d12, d13, [sp, 128]; stp d14, d15, [sp, 144]\n"
        "  mov x3, sp; str x3, [x1]\n"
        "  mov sp, x2\n"
        "  ldp d14, d15, [sp, 144]; ldp d12, d13, [sp, 128]\n"
        "  ldp d10, d11, [sp, 112]; ldp d8, d9, [sp, 96]\n"
        "  ldp x29, x30, [sp, 80]; ldp x27, x28, [sp, 64]; ldp x25, x26, [sp, 48]\n"
        "  ldp x23, x24, [sp, 32]; ldp x21, x22, [sp, 16]; ldp x19, x20, [sp], 160\n"
        "  ret\n");
#endif

#if WATCHER_IS_ASAN
#define ANNOUNCE_LEAVING(stack, size) __sanitizer_start_switch_fiber(NULL, stack, size)
#define ANNOUNCE_ARRIVAL(stack, size) __sanitizer_finish_switch_fiber(NULL, stack, size)
#else
#define ANNOUNCE_LEAVING(stack, size) (void)0
#define ANNOUNCE_ARRIVAL(stack, size) (void)0
#endif

void fiber_pause(struct fiber *fiber)
{
    ANNOUNCE_LEAVING(fiber->resumer_stack, fiber->resumer_size);
    fiber_switch(fiber, &fiber->own_pointer, fiber->resumer_pointer);
    ANNOUNCE_ARRIVAL(&fiber->resumer_stack, &fiber->resumer_size);
}

void fiber_resume(struct fiber *fiber)
{
    ANNOUNCE_LEAVING(fiber->stack, HART_STACK_SIZE);
    fiber_switch(fiber, &fiber->resumer_pointer, fiber->own_pointer);
    ANNOUNCE_ARRIVAL(NULL, NULL);
}

static void begin(struct fiber *fiber)
{
    ANNOUNCE_ARRIVAL(&fiber->resumer_stack, &fiber->resumer_size);
    fiber->run(fiber->context);
    fiber_pause(fiber);
    fatal("a finished fiber was resumed");
}

static char *create_stack(void)
{
    char *block = mmap(NULL, HART_STACK_SIZE + 2 * GUARD_SIZE, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    if (block == MAP_FAILED ||
        mprotect(block + GUARD_SIZE, HART_STACK_SIZE, PROT_READ | PROT_WRITE) != 0)
        fatal("cannot map a stack for a hart");
    (void)VALGRIND_STACK_REGISTER(block + GUARD_SIZE, block + GUARD_SIZE + HART_STACK_SIZE);
    return block + GUARD_SIZE;
}

void fiber_start(struct fiber *fiber, void (*run)(void *context), void *context)
{
    if (!fiber->stack)
        fiber->stack = create_stack();
    char *end = fiber->stack + HART_STACK_SIZE;
    if (watcher_is_present())
        watcher_allow(end - GUARD_SIZE, GUARD_SIZE); // an abandoned run leaves its frames marked
    fiber->run = run;
    fiber->context = context;
    // As if `begin` had called fiber_switch before doing anything else.
    void **words = memset((void **)end - FIRST_WORDS, 0, FIRST_WORDS * sizeof *words);
    words[BEGIN_WORD] = (void *)begin;
    fiber->own_pointer = words;
}
