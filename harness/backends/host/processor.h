// What differs between the processors that vmfuzz itself runs on. fiber.c has the rest.
#pragma once

#include <stdint.h>
#include <ucontext.h>

// Where a signal found the program.
struct interruption {
    uintptr_t instruction, stack, frame;
};

static inline struct interruption processor_interruption(const ucontext_t *context)
{
    const mcontext_t *saved = &context->uc_mcontext;
#if defined(__x86_64__)
    return (struct interruption){saved->gregs[REG_RIP], saved->gregs[REG_RSP],
                                 saved->gregs[REG_RBP]};
#elif defined(__aarch64__)
    return (struct interruption){saved->pc, saved->sp, saved->regs[29]};
#else
#error "vmfuzz runs on x86-64 and on aarch64"
#endif
}
