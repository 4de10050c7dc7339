// The words and limits of the trace language that do not belong to any one operation.
#pragma once

#include "trace/trace.h"

#define TRACE_MAGIC "vmfuzz-trace"

extern const char *const syntax_anchors[ANCHOR_COUNT];
extern const char *const syntax_outcomes[OUTCOME_COUNT];
extern const char *const syntax_pointers[POINTER_COUNT];
extern const char *const syntax_modes[MODE_COUNT];
extern const char *const syntax_layouts[LAYOUT_COUNT];
extern const char *const syntax_firmwares[FIRMWARE_COUNT];
extern const char *const syntax_backends[BACKEND_COUNT];

static inline bool syntax_is_keyword(enum operand_kind kind, uint64_t value)
{
    return operand_types[kind].keyword && value == OPERAND_KEYWORD;
}

// What follows the operation's name, for messages: "ADDRESS LENGTH BYTE [ramp]".
// The caller frees it.
char *syntax_usage(enum operation operation);

// The largest `repeat=` for the step: one that spawns must not run out of names.
uint32_t syntax_repeat_limit(const struct step *step);

// What the step counts towards TRACE_WORK_LIMIT.
uint64_t syntax_work(const struct step *step);
