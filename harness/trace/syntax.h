// The words of the trace language, as tables that the parser, printer, mutator and shrinker share.
#pragma once

#include "trace/trace.h"

#define TRACE_MAGIC "vmfuzz-trace"

enum operand_kind {
    OPERAND_NONE,
    OPERAND_ADDRESS,     // or a size: a number, or an anchor with an offset
    OPERAND_DELTA,       // the same, but a plain number is signed
    OPERAND_LAZY,        // the word `lazy`, or nothing
    OPERAND_RAMP,        // the word `ramp`, or nothing
    OPERAND_BYTE,        // at most 0xff
    OPERAND_COPY_LENGTH, // at most COPY_LIMIT
    OPERAND_COUNT,       // any number
    OPERAND_OFFSET,      // any number, written in hexadecimal
    OPERAND_ORDER,       // at most ORDER_LIMIT
    OPERAND_PHYSICAL,    // a number, or `new`
    OPERAND_FRAMES,      // a number, or `off`
    OPERAND_PERMISSIONS, // of r, w and x
    OPERAND_ENTRY_BITS,  // of r, w, x and u
    OPERAND_KIND_COUNT
};

#define SUBJECT_BIT(subject) (1U << (subject))

struct operation_syntax {
    const char *name;
    const char *usage; // what follows the name, for messages
    unsigned subjects; // SUBJECT_BITs
    enum operand_kind operands[OPERAND_LIMIT];
    bool has_other; // a second name, of the subject's kind, comes before the operands
    bool has_value; // `=>` may give a number
};

struct subject_syntax {
    char letter;
    unsigned limit;
    const char *noun;
};

// A word that an operand may be instead of a number.
struct keyword_syntax {
    const char *word;
    uint64_t value;
};

enum {
    SUBJECT_COUNT = SUBJECT_BLOCK + 1,
    PAGE_BYTES = 4096,
};

extern const struct operation_syntax syntax_operations[OPERATION_COUNT];
extern const struct subject_syntax syntax_subjects[SUBJECT_COUNT];
extern const struct keyword_syntax syntax_keywords[OPERAND_KIND_COUNT];
extern const char *const syntax_anchors[ANCHOR_COUNT];
extern const char *const syntax_outcomes[OUTCOME_COUNT];
extern const char *const syntax_modes[MODE_COUNT];
extern const char *const syntax_layouts[LAYOUT_COUNT];

static inline bool syntax_is_keyword(enum operand_kind kind, uint64_t value)
{
    return syntax_keywords[kind].word && syntax_keywords[kind].value == value;
}

// Whether the operand is a keyword or nothing: 1 or 0.
static inline bool syntax_is_flag(enum operand_kind kind)
{
    return syntax_is_keyword(kind, 1);
}

// The largest value that an operand of this kind may have.
uint64_t syntax_maximum(enum operand_kind kind);

// The largest `repeat=` for the step: fork and uvmcopy must not run out of names.
uint32_t syntax_repeat_limit(const struct step *step);

// What the step counts towards TRACE_WORK_LIMIT.
uint64_t syntax_work(const struct step *step);
