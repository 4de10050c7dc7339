#include "trace/syntax.h"

const char *const syntax_anchors[ANCHOR_COUNT] = {
    [ANCHOR_TEXT] = "TEXT",
    [ANCHOR_DATA] = "DATA",
    [ANCHOR_GUARD] = "GUARD",
    [ANCHOR_STACK] = "STACK",
    [ANCHOR_HEAP] = "HEAP",
    [ANCHOR_BRK] = "BRK",
    [ANCHOR_TRAPFRAME] = "TRAPFRAME",
    [ANCHOR_TRAMPOLINE] = "TRAMPOLINE",
    [ANCHOR_MAXVA] = "MAXVA",
    [ANCHOR_MAP] = "MAP0",
    "MAP1",
    "MAP2",
    "MAP3",
    "MAP4",
    "MAP5",
    "MAP6",
    "MAP7",
};

const char *const syntax_outcomes[OUTCOME_COUNT] = {
    [OUTCOME_OK] = "ok",       [OUTCOME_ERROR] = "error",     [OUTCOME_KILLED] = "killed",
    [OUTCOME_PANIC] = "panic", [OUTCOME_SKIPPED] = "skipped",
};

const char *const syntax_pointers[POINTER_COUNT] = {
    [POINTER_PATH] = "path",
    [POINTER_ARGV] = "argv",
    [POINTER_ARGUMENT] = "argument",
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

const char *const syntax_firmwares[FIRMWARE_COUNT] = {
    [FIRMWARE_OPENSBI] = "opensbi",
    [FIRMWARE_NONE] = "none",
};

const char *const syntax_backends[BACKEND_COUNT] = {
    [BACKEND_AUTO] = "auto",
    [BACKEND_HOST] = "host",
    [BACKEND_IMAGE] = "image",
};

const char *firmware_name(enum firmware firmware)
{
    return firmware == FIRMWARE_UNSET ? "unset" : syntax_firmwares[firmware];
}

const char *backend_name(enum backend_choice backend)
{
    return syntax_backends[backend];
}

const char *outcome_name(enum outcome outcome)
{
    return syntax_outcomes[outcome];
}

const char *mode_name(enum paging_mode mode)
{
    return mode == MODE_UNSET ? "unset" : syntax_modes[mode];
}

char *syntax_usage(enum operation operation)
{
    const struct operation_description *description = &operation_table[operation];
    struct text words = {0};
    if (operation_names_other(operation))
        text_printf(&words, " %cN", subject_table[__builtin_ctz(description->subjects)].letter);
    for (unsigned i = 0; operation_operand(operation, i); i++) {
        const struct operand_type *type = &operand_types[description->operands[i].kind];
        text_printf(&words, type->notation == NOTATION_WORD ? " [%s]" : " %s",
                    description->operands[i].name);
        if (type->keyword)
            text_printf(&words, "|%s", type->keyword);
    }
    if (operation_has(operation, TRAIT_COMMAND))
        text_add(&words, " IMAGE [ARGUMENT...]");
    char *usage = memory_string(words.length ? words.bytes + 1 : "nothing");
    text_free(&words);
    return usage;
}

uint32_t syntax_repeat_limit(const struct step *step)
{
    if (operation_starts_other(step->operation))
        return subject_table[step->subject].limit - step->other;
    return REPEAT_LIMIT;
}

uint64_t syntax_work(const struct step *step)
{
    uint64_t once = 1;
    for (unsigned i = 0; operation_operand(step->operation, i); i++)
        if (operation_operand(step->operation, i) == OPERAND_COPY_LENGTH)
            once += step->operands[i].offset / FRAME_SIZE;
    return once * step_times(step);
}
