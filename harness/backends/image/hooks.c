#include "backends/image/hooks.h"

#include "backends/image/image.h"
#include "backends/image/stack.h"

#include <string.h>

void hooks_set(struct image *image, const struct hook *hook)
{
    cpu_set_breakpoint(image->board.cpu,
                       kernel_file_physical(&image->kernel_file, hook->function->start),
                       (void *)hook);
}

// The breakpoint at a return address has no tag, and stays for the next call.
static void watch_return_address(struct image *image, uint64_t ra)
{
    uint64_t address = stack_linked_address(image, ra);
    if (address)
        cpu_set_breakpoint(image->board.cpu, kernel_file_physical(&image->kernel_file, address),
                           NULL);
}

void hooks_await_return(struct image *image, const struct hook *hook, site_t site)
{
    struct open_calls *calls = &image->open_calls;
    if (calls->count == OPEN_CALL_LIMIT) {
        image_give_up(image, "too many calls of the allocator are under way at once");
        return;
    }
    struct open_call *call = &calls->items[calls->count++];
    *call = (struct open_call){hook, stack_mark(image), image_register(image, CPU_RA), .site = site,
                               .side_effects = image->hooks.side_effects};
    for (unsigned i = 0; i < COUNT_OF(call->arguments); i++)
        call->arguments[i] = image_register(image, CPU_A0 + i);
    watch_return_address(image, call->ra);
}

void hooks_return(struct image *image, uint64_t result)
{
    struct cpu_hart *registers = image_registers(image);
    registers->x[CPU_A0] = image_signed(image, result);
    registers->x[CPU_A1] = 0; // a result may be twice as wide as a register
    registers->pc = image_register(image, CPU_RA);
}

// A function that ends in a jump to another returns together with it.
static void leave_calls(struct image *image, uint64_t pc, uint64_t sp)
{
    struct open_calls *calls = &image->open_calls;
    for (unsigned i = calls->count; i-- > 0;) {
        if (calls->items[i].ra != pc || calls->items[i].stack.sp != sp ||
            !stack_has_mark(image, calls->items[i].stack))
            continue;
        struct open_call call = calls->items[i];
        memmove(&calls->items[i], &calls->items[i + 1], (--calls->count - i) * sizeof call);
        call.hook->leave(image, &call);
    }
}

bool hooks_reach(void *context, unsigned hart, uint64_t physical, void *tag)
{
    (void)hart, (void)physical;
    struct image *image = context;
    struct lone_call *lone = &image->hooks.lone;
    const struct hook *hook = tag;
    if (image_has_stopped(image)) // it only runs on to print its last words
        return true;
    if (hook) {
        image->hooks.stopped_at = hook->enter(image, hook) ? NULL : hook;
        return !image->hooks.stopped_at && !image_has_stopped(image);
    }
    uint64_t pc = image_registers(image)->pc, sp = image_register(image, CPU_SP);
    leave_calls(image, pc, sp);
    lone->has_returned = pc == lone->ra && sp == lone->sp;
    return !lone->has_returned && !image_has_stopped(image);
}

void hooks_take_over(struct image *image)
{
    const struct hook *hook = image->hooks.stopped_at;
    image->hooks.stopped_at = NULL;
    if (races_is_paused(image)) // it is to come to the same breakpoint again
        image_registers(image)->past_breakpoint = false;
    else if (hook && hook->take_over)
        hook->take_over(image, hook);
}

void hooks_note_side_effect(struct image *image)
{
    struct lone_call *lone = &image->hooks.lone;
    image->hooks.side_effects++;
    if (!lone->ra || lone->has_side_effect)
        return;
    lone->has_side_effect = true;
    cpu_stop(image->board.cpu);
}

enum hooks_ending hooks_run_alone(struct image *image, uint64_t ra, uint64_t sp,
                                  uint64_t instruction_limit, bool allows_side_effects)
{
    struct cpu_hart *registers = image_registers(image);
    struct lone_call outer = image->hooks.lone, *lone = &image->hooks.lone;
    uint64_t before = registers->executed;
    enum hooks_ending ending = HOOKS_UNFINISHED;
    *lone = (struct lone_call){sp, ra, .has_side_effect = allows_side_effects};
    watch_return_address(image, ra);
    for (bool goes_on = true; goes_on && ending == HOOKS_UNFINISHED;) {
        uint64_t spent = MINIMUM(registers->executed - before, instruction_limit);
        enum cpu_stop stop =
            cpu_run(image->board.cpu, image_hart(image), instruction_limit - spent);
        hooks_take_over(image);
        goes_on = (stop == CPU_STOPPED || stop == CPU_AT_BREAKPOINT) && !image_has_stopped(image) &&
                  !races_is_paused(image);
        if (goes_on && lone->has_side_effect != allows_side_effects)
            ending = HOOKS_SIDE_EFFECT;
        else if (goes_on && lone->has_returned)
            ending = HOOKS_RETURNED;
    }
    image->hooks.last_length = registers->executed - before;
    registers->executed = before + 1;
    *lone = outer;
    return ending;
}
