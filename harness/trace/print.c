#include "trace/emit.h"
#include "trace/options.h"
#include "trace/syntax.h"

static char *emit_name(char *at, enum subject subject, unsigned name)
{
    *at++ = subject_table[subject].letter;
    return emit_decimal(at, name);
}

static char *emit_byte(char *at, uint64_t byte)
{
    return emit_digits(emit_string(at, byte < 16 ? "0x0" : "0x"), byte, 16);
}

static char *emit_quoted(char *at, uint64_t bytes)
{
    *at++ = '"';
    for (; bytes; bytes >>= 8) {
        uint8_t byte = bytes;
        if (byte == '\r' || byte == '\n')
            at = emit_string(at, byte == '\r' ? "\\r" : "\\n");
        else if (byte < ' ' || byte > '~' || byte == '"' || byte == '\\')
            at = emit_digits(emit_string(at, byte < 16 ? "\\x0" : "\\x"), byte, 16);
        else
            *at++ = (char)byte;
    }
    return emit_string(at, "\"");
}

static char *emit_anchored(char *at, struct operand operand)
{
    at = emit_string(at, syntax_anchors[operand.anchor]);
    if ((int64_t)operand.offset > 0)
        *at++ = '+';
    return operand.offset ? emit_signed(at, operand.offset) : at;
}

static char *emit_value(char *at, enum operand_kind kind, uint64_t value)
{
    if (syntax_is_keyword(kind, value))
        return emit_string(at, operand_types[kind].keyword);
    switch (operand_types[kind].notation) {
    case NOTATION_SIGNED:
        return emit_signed(at, value);
    case NOTATION_BYTE:
        return emit_byte(at, value);
    case NOTATION_DECIMAL:
        return value >> 16 ? emit_number(at, value) : emit_decimal(at, value);
    case NOTATION_LETTERS:
        return emit_permissions(at, value);
    case NOTATION_QUOTED:
        return emit_quoted(at, value);
    case NOTATION_CHOICE:
        return emit_string(at, operand_types[kind].words[value]);
    default:
        return emit_number(at, value);
    }
}

static char *emit_operand(char *at, const struct operand_description *description,
                          struct operand operand)
{
    if (operand_types[description->kind].notation == NOTATION_WORD)
        return operand.offset ? emit_string(emit_string(at, " "), description->name) : at;
    *at++ = ' ';
    return operand.anchor ? emit_anchored(at, operand)
                          : emit_value(at, description->kind, operand.offset);
}

static char *emit_call(char *at, const struct step *step)
{
    const struct operation_description *description = &operation_table[step->operation];
    if (step->subject)
        at = emit_string(emit_name(at, step->subject, step->name), " ");
    at = emit_string(at, description->name);
    if (operation_names_other(step->operation))
        at = emit_name(emit_string(at, " "), step->subject, step->other);
    for (unsigned i = 0; operation_operand(step->operation, i); i++)
        at = emit_operand(at, &description->operands[i], step->operands[i]);
    return at;
}

static char *emit_suffixes(char *at, const struct step *step)
{
    if (step->bad_pointer) {
        at =
            emit_string(emit_string(emit_string(at, " "), syntax_pointers[step->bad_pointer]), "=");
        at = step->operands->anchor ? emit_anchored(at, *step->operands)
                                    : emit_number(at, step->operands->offset);
    }
    if (step->rounds)
        at = emit_decimal(emit_string(at, " rounds="), step->rounds);
    if (step->repeat)
        at = emit_decimal(emit_string(at, " repeat="), step->repeat);
    if (step->stride && operation_has(step->operation, TRAIT_AT_ADDRESS))
        at = emit_number(emit_string(at, " stride="), step->stride);
    if (step->fail)
        at = emit_decimal(emit_string(at, " fail="), step->fail);
    if (step->fail && step->keeps_failing)
        *at++ = '+';
    if (step->hart)
        at = emit_decimal(emit_string(at, " hart="), step->hart);
    if (step->interrupt)
        at = emit_decimal(emit_string(at, " interrupt="), step->interrupt);
    if (step->concurrent)
        at = emit_string(at, " concurrent");
    for (unsigned i = 0; i < SWITCH_LIMIT && step->switches[i]; i++)
        at = emit_decimal(emit_string(at, i ? "," : " switch="), step->switches[i]);
    return at;
}

static char *emit_expectation(char *at, const struct step *step)
{
    if (step->expectation == EXPECT_NOTHING)
        return at;
    at = emit_string(at, " => ");
    if (step->expectation == EXPECT_OUTCOME)
        return emit_string(at, syntax_outcomes[step->expected]);
    return emit_value(at, operation_table[step->operation].result, step->expected);
}

static void print_step(const struct trace *trace, const struct step *step, const char *ending,
                       struct text *out)
{
    char line[EMIT_ROOM];
    char *at = emit_call(line, step);
    if (operation_has(step->operation, TRAIT_COMMAND)) {
        *at++ = ' ';
        text_append(out, line, (size_t)(at - line));
        text_add(out, trace_command(trace, step));
        at = line;
    }
    at = emit_string(emit_expectation(emit_suffixes(at, step), step), ending);
    text_append(out, line, (size_t)(at - line));
}

void trace_print_operand(enum operand_kind kind, struct operand operand, struct text *out)
{
    char word[EMIT_ROOM];
    char *end =
        operand.anchor ? emit_anchored(word, operand) : emit_value(word, kind, operand.offset);
    text_append(out, word, (size_t)(end - word));
}

void trace_print_step(const struct trace *trace, const struct step *step, struct text *out)
{
    print_step(trace, step, "", out);
}

void trace_print(const struct trace *trace, struct text *out)
{
    char header[EMIT_ROOM];
    char *at = emit_string(emit_decimal(emit_string(header, TRACE_MAGIC " "), TRACE_VERSION), "\n");
    text_append(out, header, (size_t)(at - header));
    if (trace->backend)
        text_printf(out, "option backend %s\n", backend_name(trace->backend));
    options_print(&trace->options, out);
    for (size_t i = 0; i < trace->steps.count; i++)
        print_step(trace, &trace->steps.items[i], "\n", out);
}
