// The numbers of a trace that can be moved by any amount: operands, the allocation that fails, and
// the sizes in an exec.
#pragma once

#include "base/random.h"
#include "trace/trace.h"

enum knob_kind {
    KNOB_OPERAND,
    KNOB_FAILURE,
    KNOB_ARGUMENT_COUNT,
    KNOB_ARGUMENT_LENGTH,
    KNOB_SEGMENT_ADDRESS,
    KNOB_SEGMENT_SIZE, // in the file and in memory
    KNOB_SEGMENT_BSS,
    KNOB_FIELD,
    KNOB_KIND_COUNT
};

struct knob {
    size_t step;
    enum knob_kind kind;
    unsigned index; // of the operand; among the parts of an exec it wraps around
};

// Whether operands of this kind are such numbers.
bool knob_fits(enum operand_kind kind);

// One that the step probably has.
struct knob knob_choose(struct random *random, const struct trace *trace, size_t step);

// False, with the trace as it was, if there is no such number or it would leave its range.
bool knob_turn(struct trace *trace, struct knob knob, int64_t amount);
