// What differs between the processors that vmfuzz itself runs on. fiber.c has the rest.
#pragma once

#include <stdbool.h>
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

// An instruction that does nothing, and is as long as a direct call.
#if defined(__x86_64__)
static const uint8_t processor_no_op[] = {0x0f, 0x1f, 0x44, 0x00, 0x00};
#else
static const uint8_t processor_no_op[] = {0x1f, 0x20, 0x03, 0xd5};
#endif

static inline bool processor_is_call(const uint8_t *instruction)
{
#if defined(__x86_64__)
    return instruction[0] == 0xe8;
#else
    return instruction[3] >> 2 == 0x25;
#endif
}
