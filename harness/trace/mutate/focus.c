#include "trace/mutate/focus.h"

bool focus_draw(struct builder *builder, struct focus focus, uint64_t wanted, struct step *step)
{
    enum operation operation = style_operation(builder, focus.subject, wanted);
    if (operation == OPERATION_COUNT || (focus.space && focus.space->subject != focus.subject))
        return false;
    *step = compose_step(builder, focus.space, operation);
    return true;
}

void focus_aim(struct builder *builder, struct focus focus, struct step *step)
{
    if (!focus.space)
        return;
    uint64_t address = sketch_resolve(&builder->sketch, focus.space, focus.address);
    struct operand page = choose_anchor(builder, focus.space, page_floor(address));
    uint64_t bit = OPERATION_BIT(step->operation);
    bool takes_page = bit & (OF(PROTECT) | OF(UVMUNMAP) | OF(UVMCLEAR));
    bool can_shrink_to_it = bit == OF(SBRK) && page.anchor && address < focus.space->end;
    if (bit & ACCESSES)
        step->operands[0] = focus.address;
    else if ((takes_page || can_shrink_to_it) && one_in(builder, 2))
        step->operands[0] = page;
}

// Without a process a trace can do no more, so a child takes the place of the last one for a step
// that would end it.
void focus_add(struct builder *builder, struct step step)
{
    const struct sketch_space *space = sketch_find(&builder->sketch, step.subject, step.name);
    bool ends =
        space && (step.operation == OP_EXIT || sketch_is_fatal(&builder->sketch, space, &step));
    if (ends && sketch_count(&builder->sketch, SUBJECT_PROCESS) == 1 && !builder->sketch.pressure &&
        (style_supported(builder, SUBJECT_PROCESS) & OF(FORK)) && !one_in(builder, 16)) {
        struct step fork = compose_step(builder, space, OP_FORK);
        compose_add(builder, &fork);
        if (one_in(builder, 2))
            step.name = fork.other;
    }
    compose_add(builder, &step);
}

void focus_add_any(struct builder *builder, struct focus focus, uint64_t wanted)
{
    struct step step;
    if (focus_draw(builder, focus, wanted, &step))
        focus_add(builder, step);
}

void focus_add_aimed(struct builder *builder, struct focus focus, uint64_t wanted)
{
    struct step step;
    if (!focus_draw(builder, focus, wanted, &step))
        return;
    focus_aim(builder, focus, &step);
    focus_add(builder, step);
}

struct focus focus_add_relative(struct builder *builder, struct focus focus)
{
    struct step step;
    if (!focus_draw(builder, focus, COPIES, &step))
        return focus;
    compose_add(builder, &step);
    struct sketch_space *copy = sketch_find(&builder->sketch, step.subject, step.other);
    focus.space = copy ? copy : focus.space;
    return focus;
}
