#include "backends/image/direct.h"

#include "backends/image/image.h"

#include <string.h>

enum {
    ENTRY_LIMIT_IN_STEPS = 2000, // from a system call to the first function
    STACK_GAP = 64,
    CALL_LIMIT = 20000000, // instructions
};

static bool is_at_function(struct image *image)
{
    uint64_t pc = image_registers(image)->pc;
    const struct kernel_function *function = kernel_file_function_at(&image->kernel_file, pc);
    return image_registers(image)->privilege == CPU_SUPERVISOR && function && function->start == pc;
}

// The trampoline's labels come before the switch of stacks.
static bool run_to_kernel_stack(struct image *image, uint64_t user_sp)
{
    for (unsigned steps = 0; steps < ENTRY_LIMIT_IN_STEPS && !image_has_stopped(image); steps++) {
        uint64_t pc = image_registers(image)->pc;
        const struct kernel_function *function = kernel_file_function_at(&image->kernel_file, pc);
        if (is_at_function(image) && image_register(image, CPU_SP) != user_sp &&
            !file_has_suffix(function->file, ".S"))
            return true;
        cpu_run(image->board.cpu, image_hart(image), 1);
    }
    return false;
}

bool direct_enter(struct image *image, unsigned hart)
{
    struct user *user = image->turns.harts[hart].user;
    struct cpu_hart *registers = image->board.harts[hart];
    image_select_hart(image, hart);
    if (user) {
        calls_begin(image, user, &(struct request){.call = CALL_GETPID});
        if (!run_to_kernel_stack(image, user->sp))
            return false;
    }
    registers->waiting = false;
    // A call returns to where the hart is, and the start of a function may have a hook.
    if (is_at_function(image))
        cpu_run(image->board.cpu, hart, 1);
    return registers->privilege == CPU_SUPERVISOR && !is_at_function(image) &&
           kernel_file_function_at(&image->kernel_file, registers->pc);
}

void direct_start(struct image *image, struct direct_call *call,
                  const struct kernel_function *function, const uint64_t arguments[HOOK_ARGUMENTS])
{
    struct cpu_hart *registers = image_registers(image);
    memcpy(call->x, registers->x, sizeof call->x);
    call->pc = registers->pc;
    call->status = registers->mstatus;
    call->sp = (image_register(image, CPU_SP) - STACK_GAP) & ~UINT64_C(15);
    for (unsigned i = 0; i < HOOK_ARGUMENTS; i++)
        registers->x[CPU_A0 + i] = image_signed(image, arguments[i]);
    registers->x[CPU_SP] = image_signed(image, call->sp);
    registers->x[CPU_RA] = image_signed(image, call->pc);
    registers->pc = function->start;
    registers->mstatus &= ~(uint64_t)CPU_STATUS_SIE;
}

enum hooks_ending direct_run(struct image *image, const struct direct_call *call,
                             uint64_t instruction_limit, uint64_t *result)
{
    struct cpu_hart *registers = image_registers(image);
    enum hooks_ending ending = hooks_run_alone(image, call->pc, call->sp, instruction_limit, false);
    *result = ending == HOOKS_RETURNED ? image_register(image, CPU_A0) : 0;
    if (ending == HOOKS_RETURNED) {
        memcpy(registers->x, call->x, sizeof call->x);
        registers->mstatus = call->status;
    }
    return ending;
}

enum hooks_ending direct_make(struct image *image, const struct kernel_function *function,
                              const uint64_t arguments[HOOK_ARGUMENTS], uint64_t *result)
{
    struct direct_call call;
    direct_start(image, &call, function, arguments);
    return direct_run(image, &call, CALL_LIMIT, result);
}
