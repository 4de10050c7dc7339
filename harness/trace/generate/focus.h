// What situations are made of: steps that are drawn for one space, and aimed at one address.
#pragma once

#include "trace/generate/builder.h"

#define OF(operation) OPERATION_BIT(OP_##operation)

#define ANY UINT64_MAX

// Those that a situation is about, and where. The space is NULL for blocks.
struct focus {
    enum subject subject;
    struct forecast_space *space;
    struct operand address;
};

// focus.c
// Draws one of the `wanted` operations; false if the kernel has none of them, or the space is gone.
bool focus_draw(struct builder *builder, struct focus focus, uint64_t wanted, struct step *step);
// Makes the step concern the focus's address, if it is one that can.
void focus_aim(struct builder *builder, struct focus focus, struct step *step);
void focus_add(struct builder *builder, struct step step);
// These draw a step and add it, as drawn or aimed.
void focus_add_any(struct builder *builder, struct focus focus, uint64_t wanted);
void focus_add_aimed(struct builder *builder, struct focus focus, uint64_t wanted);
// The focus on a new copy of its space, or unchanged if there can be none.
struct focus focus_add_relative(struct builder *builder, struct focus focus);

// race.c
void race_add(struct builder *builder, struct focus focus);
// Joins the trace's last step. Without a `rival`, any process will do that is not in its group yet.
void race_add_rival(struct builder *builder, struct forecast_space *rival, uint64_t wanted);

// large.c
void large_add_crowd(struct builder *builder, struct focus focus);
void large_add_exhaustion(struct builder *builder, struct focus focus);

// loop.c
void loop_add(struct builder *builder, struct focus focus);

// sharing.c
void sharing_add_life(struct builder *builder, struct focus focus);
void sharing_add_threads(struct builder *builder, struct focus focus);
void sharing_add_overflow(struct builder *builder, struct focus focus);
