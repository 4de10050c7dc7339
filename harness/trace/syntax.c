#include "trace/syntax.h"

enum {
    ALONE = SUBJECT_BIT(SUBJECT_NONE),
    PROCESS = SUBJECT_BIT(SUBJECT_PROCESS),
    TABLE = SUBJECT_BIT(SUBJECT_TABLE),
    BLOCK = SUBJECT_BIT(SUBJECT_BLOCK),
    SPACE = PROCESS | TABLE,
};

const struct operation_syntax syntax_operations[OPERATION_COUNT] = {
    [OP_SBRK] = {"sbrk", "DELTA [lazy]", PROCESS, .operands = {OPERAND_DELTA, OPERAND_LAZY}},
    [OP_LOAD] = {"load", "ADDRESS", SPACE, .operands = {OPERAND_ADDRESS}, .has_value = true},
    [OP_STORE] = {"store", "ADDRESS BYTE", SPACE, .operands = {OPERAND_ADDRESS, OPERAND_BYTE}},
    [OP_FETCH] = {"fetch", "ADDRESS", SPACE, .operands = {OPERAND_ADDRESS}},
    [OP_COPYIN] = {"copyin", "ADDRESS LENGTH", SPACE,
                   .operands = {OPERAND_ADDRESS, OPERAND_COPY_LENGTH}},
    [OP_COPYOUT] = {"copyout", "ADDRESS LENGTH BYTE [ramp]", SPACE,
                    .operands = {OPERAND_ADDRESS, OPERAND_COPY_LENGTH, OPERAND_BYTE, OPERAND_RAMP}},
    [OP_COPYINSTR] = {"copyinstr", "ADDRESS MAX", SPACE,
                      .operands = {OPERAND_ADDRESS, OPERAND_COPY_LENGTH}, .has_value = true},
    [OP_FORK] = {"fork", "pN", PROCESS, .has_other = true},
    [OP_EXEC] = {"exec", "IMAGE [ARGUMENT...]", PROCESS, .operands = {OPERAND_NONE}},
    [OP_EXIT] = {"exit", "nothing", PROCESS, .operands = {OPERAND_NONE}},
    [OP_WAIT] = {"wait", "ADDRESS", PROCESS, .operands = {OPERAND_ADDRESS}},
    [OP_PROTECT] = {"protect", "ADDRESS LENGTH PERMISSIONS", SPACE,
                    .operands = {OPERAND_ADDRESS, OPERAND_ADDRESS, OPERAND_PERMISSIONS}},
    [OP_SP] = {"sp", "ADDRESS", PROCESS, .operands = {OPERAND_ADDRESS}},

    [OP_UVMCREATE] = {"uvmcreate", "nothing", TABLE, .operands = {OPERAND_NONE}},
    [OP_MAPPAGES] = {"mappages", "ADDRESS LENGTH PHYSICAL|new PERMISSIONS", TABLE,
                     .operands = {OPERAND_ADDRESS, OPERAND_ADDRESS, OPERAND_PHYSICAL,
                                  OPERAND_ENTRY_BITS}},
    [OP_UVMALLOC] = {"uvmalloc", "OLD NEW PERMISSIONS", TABLE,
                     .operands = {OPERAND_ADDRESS, OPERAND_ADDRESS, OPERAND_PERMISSIONS}},
    [OP_UVMRESERVE] = {"uvmreserve", "OLD NEW PERMISSIONS", TABLE,
                       .operands = {OPERAND_ADDRESS, OPERAND_ADDRESS, OPERAND_PERMISSIONS}},
    [OP_UVMDEALLOC] = {"uvmdealloc", "OLD NEW", TABLE,
                       .operands = {OPERAND_ADDRESS, OPERAND_ADDRESS}},
    [OP_UVMUNMAP] = {"uvmunmap", "ADDRESS PAGES", TABLE,
                     .operands = {OPERAND_ADDRESS, OPERAND_COUNT}},
    [OP_UVMCOPY] = {"uvmcopy", "tN SIZE", TABLE, .operands = {OPERAND_ADDRESS}, .has_other = true},
    [OP_UVMCLEAR] = {"uvmclear", "ADDRESS", TABLE, .operands = {OPERAND_ADDRESS}},
    [OP_UVMFREE] = {"uvmfree", "nothing", TABLE, .operands = {OPERAND_NONE}},
    [OP_FREEWALK] = {"freewalk", "nothing", TABLE, .operands = {OPERAND_NONE}},
    [OP_WALKADDR] = {"walkaddr", "ADDRESS", TABLE, .operands = {OPERAND_ADDRESS}},

    [OP_KALLOC] = {"kalloc", "ORDER", BLOCK, .operands = {OPERAND_ORDER}},
    [OP_KSHARE] = {"kshare", "OFFSET", BLOCK, .operands = {OPERAND_OFFSET}},
    [OP_KFREE] = {"kfree", "OFFSET", BLOCK, .operands = {OPERAND_OFFSET}},

    [OP_PRESSURE] = {"pressure", "FRAMES|off", ALONE, .operands = {OPERAND_FRAMES}},
    [OP_DRAIN] = {"drain", "nothing", ALONE, .operands = {OPERAND_NONE}},
};

const struct subject_syntax syntax_subjects[SUBJECT_COUNT] = {
    [SUBJECT_PROCESS] = {'p', PROCESS_LIMIT, "process"},
    [SUBJECT_TABLE] = {'t', TABLE_LIMIT, "table"},
    [SUBJECT_BLOCK] = {'f', BLOCK_LIMIT, "block"},
};

const struct keyword_syntax syntax_keywords[OPERAND_KIND_COUNT] = {
    [OPERAND_LAZY] = {"lazy", 1},
    [OPERAND_RAMP] = {"ramp", 1},
    [OPERAND_PHYSICAL] = {"new", PHYSICAL_NEW},
    [OPERAND_FRAMES] = {"off", PRESSURE_OFF},
};

const char *const syntax_anchors[ANCHOR_COUNT] = {
    [ANCHOR_TEXT] = "TEXT",           [ANCHOR_DATA] = "DATA",
    [ANCHOR_GUARD] = "GUARD",         [ANCHOR_STACK] = "STACK",
    [ANCHOR_HEAP] = "HEAP",           [ANCHOR_BRK] = "BRK",
    [ANCHOR_TRAPFRAME] = "TRAPFRAME", [ANCHOR_TRAMPOLINE] = "TRAMPOLINE",
    [ANCHOR_MAXVA] = "MAXVA",
};

const char *const syntax_outcomes[OUTCOME_COUNT] = {
    [OUTCOME_OK] = "ok",       [OUTCOME_ERROR] = "error",     [OUTCOME_KILLED] = "killed",
    [OUTCOME_PANIC] = "panic", [OUTCOME_SKIPPED] = "skipped",
};

const char *const syntax_modes[MODE_COUNT] = {
    [MODE_SV32] = "sv32",
    [MODE_SV39] = "sv39",
    [MODE_SV48] = "sv48",
    [MODE_SV57] = "sv57",
};

const char *const syntax_layouts[LAYOUT_COUNT] = {
    [LAYOUT_FLAT] = "flat",
    [LAYOUT_HOLES] = "holes",
    [LAYOUT_FAR] = "far",
};

const char *operation_name(enum operation operation)
{
    return syntax_operations[operation].name;
}

const char *outcome_name(enum outcome outcome)
{
    return syntax_outcomes[outcome];
}

const char *mode_name(enum paging_mode mode)
{
    return mode == MODE_UNSET ? "unset" : syntax_modes[mode];
}

uint64_t syntax_maximum(enum operand_kind kind)
{
    static const uint64_t maxima[OPERAND_KIND_COUNT] = {
        [OPERAND_LAZY] = 1,
        [OPERAND_RAMP] = 1,
        [OPERAND_BYTE] = UINT8_MAX,
        [OPERAND_COPY_LENGTH] = COPY_LIMIT,
        [OPERAND_ORDER] = ORDER_LIMIT,
    };
    return maxima[kind] ? maxima[kind] : UINT64_MAX;
}

uint32_t syntax_repeat_limit(const struct step *step)
{
    if (syntax_operations[step->operation].has_other)
        return syntax_subjects[step->subject].limit - step->other;
    return REPEAT_LIMIT;
}

uint64_t syntax_work(const struct step *step)
{
    uint64_t once = 1;
    if (syntax_operations[step->operation].operands[1] == OPERAND_COPY_LENGTH)
        once += step->operands[1].offset / PAGE_BYTES;
    return once * MAXIMUM(step->repeat, 1);
}
