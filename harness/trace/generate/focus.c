#include "trace/generate/focus.h"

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
    uint64_t address = forecast_resolve(&builder->forecast, focus.space, focus.address);
    struct operand page = choose_anchor(builder, focus.space, frame_down(address));
    bool takes_page = operation_has(step->operation, TRAIT_AT_PAGES);
    bool can_shrink_to_it = operation_operand(step->operation, 0) == OPERAND_DELTA && page.anchor &&
                            address < focus.space->end;
    if (operation_has(step->operation, TRAIT_AT_ADDRESS))
        step->operands[0] = focus.address;
    else if ((takes_page || can_shrink_to_it) && one_in(builder, 2))
        step->operands[0] = page;
}

// Without a process a trace can do no more, so a child takes the place of the last one for a step
// that would end it.
void focus_add(struct builder *builder, struct step step)
{
    const struct forecast_space *space = forecast_find(&builder->forecast, step.subject, step.name);
    bool ends = space && step.subject == SUBJECT_PROCESS &&
                (operation_has(step.operation, TRAIT_ENDS) ||
                 forecast_is_fatal(&builder->forecast, space, &step));
    if (ends && forecast_count(&builder->forecast, SUBJECT_PROCESS) == 1 &&
        !builder->forecast.pressure && (style_supported(builder, SUBJECT_PROCESS) & OF(FORK)) &&
        !one_in(builder, 16)) {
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
    if (!focus_draw(builder, focus, builder->groups->copies | OF(THREAD), &step))
        return focus;
    compose_add(builder, &step);
    if (style_supported(builder, SUBJECT_NONE) & OF(MERGE) &&
        one_in(builder, 2)) // their pages are alike
        compose_add(builder, &(struct step){.operation = OP_MERGE});
    struct forecast_space *copy = forecast_find(&builder->forecast, step.subject, step.other);
    focus.space = copy ? copy : focus.space;
    return focus;
}
