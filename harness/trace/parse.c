#include "base/file.h"
#include "trace/decode.h"
#include "trace/options.h"
#include "trace/recipe.h"
#include "trace/syntax.h"

#include <string.h>

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

// SUBJECT_NONE unless the word is one of the subjects' letters and then digits.
static enum subject subject_of(struct word word)
{
    for (size_t i = 1; i < word.length; i++)
        if (!is_digit(word.start[i]))
            return SUBJECT_NONE;
    for (unsigned subject = SUBJECT_PROCESS; word.length > 1 && subject < SUBJECT_COUNT; subject++)
        if (scan_lower(word.start[0]) == syntax_subjects[subject].letter)
            return (enum subject)subject;
    return SUBJECT_NONE;
}

static bool parse_name(struct scanner *scanner, enum subject subject, uint16_t *name)
{
    const struct subject_syntax *syntax = &syntax_subjects[subject];
    struct word word = scan_take(scanner);
    unsigned number = 0;
    if (subject_of(word) != subject)
        return scan_fail(scanner, word, "expected a %s such as %c1", syntax->noun, syntax->letter);
    for (size_t i = 1; i < word.length && number < syntax->limit; i++)
        number = 10 * number + (unsigned)(word.start[i] - '0');
    if (number >= syntax->limit)
        return scan_fail(scanner, word, "%.*s is past the last %s, %c%u", WORD_QUOTE(word),
                         syntax->noun, syntax->letter, syntax->limit - 1);
    *name = (uint16_t)number;
    return true;
}

static bool refuse_subject(struct scanner *scanner, struct word word, enum operation operation)
{
    const struct operation_syntax *syntax = &syntax_operations[operation];
    enum subject first = (enum subject)__builtin_ctz(syntax->subjects);
    if (first == SUBJECT_NONE)
        return scan_fail(scanner, word, "%s stands alone, with no name before it", syntax->name);
    return scan_fail(scanner, word, "%s is a step of a %s%s, as in '%c0 %s'", syntax->name,
                     syntax_subjects[first].noun,
                     syntax->subjects != SUBJECT_BIT(first) ? " or table" : "",
                     syntax_subjects[first].letter, syntax->name);
}

static bool parse_operation(struct scanner *scanner, struct step *step)
{
    struct word word = scan_take(scanner);
    if (word.length == 0)
        return scan_fail(scanner, word, "the operation is missing");
    for (unsigned operation = 0; operation < OPERATION_COUNT; operation++) {
        if (!word_is(word, syntax_operations[operation].name))
            continue;
        step->operation = (enum operation)operation;
        return (syntax_operations[operation].subjects & SUBJECT_BIT(step->subject)) ||
               refuse_subject(scanner, word, step->operation);
    }
    if (step->subject)
        return scan_fail(scanner, word, "unknown operation '%.*s'", WORD_QUOTE(word));
    return scan_fail(scanner, word, "a step starts with pN, tN, fN, pressure or drain, not '%.*s'",
                     WORD_QUOTE(word));
}

static bool parse_address(struct scanner *scanner, struct word word, struct operand *operand)
{
    struct word name = {word.start, 0};
    while (!is_digit(word.start[0]) && name.length < word.length &&
           word.start[name.length] != '+' && word.start[name.length] != '-')
        name.length++;
    if (name.length) {
        size_t anchor = word_find(name, syntax_anchors, ANCHOR_COUNT);
        if (anchor == ANCHOR_COUNT)
            return scan_fail(
                scanner, name,
                "'%.*s' is neither a number nor one of TEXT, DATA, GUARD, STACK, HEAP, "
                "BRK, TRAPFRAME, TRAMPOLINE and MAXVA",
                WORD_QUOTE(name));
        operand->anchor = (enum anchor)anchor;
    }
    struct word offset = {word.start + name.length, word.length - name.length};
    return offset.length == 0 ||
           scan_number(scanner, offset, name.length ? "an offset" : "an address or size", 0,
                       UINT64_MAX, &operand->offset);
}

static bool parse_operand(struct scanner *scanner, enum operand_kind kind, struct operand *operand)
{
    static const char *const nouns[OPERAND_KIND_COUNT] = {
        [OPERAND_BYTE] = "a byte",
        [OPERAND_COPY_LENGTH] = "the length of a copy",
        [OPERAND_COUNT] = "a count",
        [OPERAND_OFFSET] = "an offset",
        [OPERAND_ORDER] = "an order",
        [OPERAND_PHYSICAL] = "a physical address that is not 'new'",
        [OPERAND_FRAMES] = "pressure that is not 'off'",
    };
    struct word word = scan_take(scanner);
    if (kind == OPERAND_ADDRESS || kind == OPERAND_DELTA)
        return parse_address(scanner, word, operand);
    if (kind == OPERAND_PERMISSIONS || kind == OPERAND_ENTRY_BITS)
        return scan_permissions(scanner, word,
                                ENTRY_RWX | (kind == OPERAND_ENTRY_BITS ? ENTRY_U : 0),
                                &operand->offset);
    if (syntax_keywords[kind].word && word_is(word, syntax_keywords[kind].word)) {
        operand->offset = syntax_keywords[kind].value;
        return true;
    }
    if (word.start[0] == '-')
        return scan_fail(scanner, word, "%s cannot be negative", nouns[kind]);
    return scan_number(scanner, word, nouns[kind], 0, syntax_maximum(kind), &operand->offset);
}

static bool refuse_shortage(struct scanner *scanner, const struct operation_syntax *syntax)
{
    return scan_fail(scanner, scanner->word, "an operand is missing: %s takes %s", syntax->name,
                     syntax->usage);
}

static bool parse_operands(struct scanner *scanner, struct step *step)
{
    const struct operation_syntax *syntax = &syntax_operations[step->operation];
    if (syntax->has_other && !parse_name(scanner, step->subject, &step->other))
        return false;
    for (unsigned i = 0; i < OPERAND_LIMIT && syntax->operands[i]; i++) {
        if (syntax_is_flag(syntax->operands[i]) &&
            !word_is(scanner->word, syntax_keywords[syntax->operands[i]].word))
            continue;
        if (scan_at_suffix(scanner))
            return refuse_shortage(scanner, syntax);
        if (!parse_operand(scanner, syntax->operands[i], &step->operands[i]))
            return false;
    }
    return true;
}

static bool parse_command(struct scanner *scanner, struct trace *trace, struct step *step)
{
    struct recipe recipe;
    if (scanner->word.length == 0 || word_is(scanner->word, "=>"))
        return refuse_shortage(scanner, &syntax_operations[OP_EXEC]);
    if (!recipe_parse(scanner, &recipe))
        return false;
    recipe_store(&recipe, trace, step);
    return true;
}

static bool parse_count(struct scanner *scanner, struct word word, const char *what, uint64_t most,
                        uint32_t *count)
{
    uint64_t value = 0;
    bool sound = scan_number(scanner, word, what, 1, most, &value);
    *count = (uint32_t)value;
    return sound;
}

static bool parse_repeat(struct scanner *scanner, struct word value, struct step *step)
{
    uint32_t limit = syntax_repeat_limit(step);
    const char *what = limit == REPEAT_LIMIT ? "repeat" : "repeat, which uses up a name each time,";
    return parse_count(scanner, value, what, limit, &step->repeat);
}

static bool parse_fail(struct scanner *scanner, struct word value, struct step *step)
{
    step->keeps_failing = value.length > 0 && value.start[value.length - 1] == '+';
    value.length -= step->keeps_failing;
    return parse_count(scanner, value, "fail", UINT32_MAX, &step->fail);
}

static bool parse_hart(struct scanner *scanner, struct word value, struct step *step)
{
    uint64_t hart = 0;
    bool sound = scan_number(scanner, value, "hart", 0, HART_LIMIT - 1, &hart);
    step->hart = (uint8_t)hart;
    return sound;
}

static bool parse_switches(struct scanner *scanner, struct word value, struct step *step)
{
    bool more = true;
    for (unsigned i = 0; more; i++) {
        struct word word = word_split(&value, ',', &more);
        if (i == SWITCH_LIMIT)
            return scan_fail(scanner, word, "a step has at most %d switches", SWITCH_LIMIT);
        if (!parse_count(scanner, word, "a switch point", UINT32_MAX, &step->switches[i]))
            return false;
        if (i > 0 && step->switches[i] <= step->switches[i - 1])
            return scan_fail(scanner, word, "switch points must ascend");
    }
    return true;
}

static bool parse_concurrent(struct scanner *scanner, struct word value, struct step *step)
{
    (void)scanner, (void)value;
    step->concurrent = true;
    return true;
}

static bool parse_expectation(struct scanner *scanner, struct word value, struct step *step)
{
    value = scan_take(scanner);
    bool has_value = syntax_operations[step->operation].has_value;
    step->expectation = EXPECT_OUTCOME;
    step->expected = word_find(value, syntax_outcomes, OUTCOME_COUNT);
    if (step->expected < OUTCOME_COUNT)
        return true;
    if (!has_value || value.length == 0 || !is_digit(value.start[0]))
        return scan_fail(scanner, value,
                         "the result of %s is %sok, error, killed, panic or skipped",
                         operation_name(step->operation), has_value ? "a number, " : "");
    step->expectation = EXPECT_VALUE;
    return scan_number(scanner, value, "the result", 0,
                       step->operation == OP_LOAD ? UINT8_MAX : COPY_LIMIT, &step->expected);
}

static const struct suffix {
    const char *name; // with its `=`, if a value follows in the same word
    bool (*parse)(struct scanner *scanner, struct word value, struct step *step);
} suffixes[] = {
    {"=>", parse_expectation}, {"repeat=", parse_repeat},   {"fail=", parse_fail},
    {"hart=", parse_hart},     {"switch=", parse_switches}, {"concurrent", parse_concurrent},
};

static bool parse_suffixes(struct scanner *scanner, struct step *step)
{
    for (unsigned seen = 0; scanner->word.length;) {
        struct word word = scan_take(scanner);
        const char *equals = memchr(word.start + 1, '=', word.length - 1);
        struct word name = {word.start, equals ? (size_t)(equals + 1 - word.start) : word.length};
        size_t i = 0;
        while (i < COUNT_OF(suffixes) && !word_is(name, suffixes[i].name))
            i++;
        if (i == COUNT_OF(suffixes))
            return scan_fail(
                scanner, word,
                "unexpected '%.*s': %s takes %s, then any of repeat=N, fail=N, hart=N, "
                "concurrent, switch=N and => RESULT",
                WORD_QUOTE(word), operation_name(step->operation),
                syntax_operations[step->operation].usage);
        if (seen & 1U << i)
            return scan_fail(scanner, word, "the step has '%s' twice", suffixes[i].name);
        seen |= 1U << i;
        struct word value = {name.start + name.length, word.length - name.length};
        if (!suffixes[i].parse(scanner, value, step))
            return false;
    }
    return true;
}

static bool parse_step(struct scanner *scanner, struct trace *trace, uint64_t *work)
{
    struct word first = scanner->word;
    if (trace->steps.count == TRACE_STEP_LIMIT)
        return scan_fail(scanner, first, "a trace has at most %d steps", TRACE_STEP_LIMIT);
    struct step *step = VECTOR_PUSH(&trace->steps);
    *step = (struct step){.subject = subject_of(first), .line = scanner->line};
    if ((step->subject && !parse_name(scanner, step->subject, &step->name)) ||
        !parse_operation(scanner, step) || !parse_operands(scanner, step) ||
        (step->operation == OP_EXEC && !parse_command(scanner, trace, step)) ||
        !parse_suffixes(scanner, step))
        return false;
    *work += syntax_work(step);
    return *work <= TRACE_WORK_LIMIT ||
           scan_fail(scanner, first,
                     "too much work: with repeats, a trace has at most %d steps and pages copied",
                     TRACE_WORK_LIMIT);
}

static bool expect_line_end(struct scanner *scanner)
{
    return scanner->word.length == 0 ||
           scan_fail(scanner, scanner->word, "unexpected '%.*s'", WORD_QUOTE(scanner->word));
}

static bool parse_option(struct scanner *scanner, struct trace *trace)
{
    struct word keyword = scan_take(scanner);
    if (trace->steps.count)
        return scan_fail(scanner, keyword, "options come before the first step");
    struct word name = scan_take(scanner);
    struct word value = scan_take(scanner);
    if (value.length == 0)
        return scan_fail(scanner, value, "an option has a name and a value: 'option mode sv39'");

    struct machine_options later_wins = trace->options, earlier_wins = trace->options;
    if (!options_parse(scanner, name, value, &later_wins))
        return false;
    options_complete(&earlier_wins, &later_wins);
    if (!options_equal(&earlier_wins, &later_wins))
        return scan_fail(scanner, name, "option %.*s already has another value", WORD_QUOTE(name));
    trace->options = later_wins;
    return expect_line_end(scanner);
}

static bool parse_header(struct scanner *scanner)
{
    while (scanner->word.length == 0 && scan_next_line(scanner))
        continue;
    struct word magic = scan_take(scanner);
    if (!word_is(magic, TRACE_MAGIC))
        return scan_fail(scanner, (struct word){magic.start, 0},
                         "%s: a trace starts with the line '" TRACE_MAGIC " %d'",
                         magic.length ? "not a trace" : "nothing to read", TRACE_VERSION);
    struct word word = scan_take(scanner);
    uint64_t version = 0;
    if (!scan_number(scanner, word, "the format version", 1, UINT32_MAX, &version))
        return false;
    if (version > TRACE_VERSION)
        return scan_fail(scanner, word,
                         "format version %lu needs a newer vmfuzz; this one reads version %d",
                         version, TRACE_VERSION);
    return expect_line_end(scanner);
}

static bool parse_lines(struct scanner *scanner, struct trace *trace)
{
    uint64_t work = 0;
    bool sound = parse_header(scanner);
    while (sound && scan_next_line(scanner)) {
        if (word_is(scanner->word, "option"))
            sound = parse_option(scanner, trace);
        else if (scanner->word.length)
            sound = parse_step(scanner, trace, &work);
    }
    return sound;
}

bool trace_parse(struct trace *trace, const char *name, const void *bytes, size_t length,
                 struct text *error)
{
    trace_clear(trace);
    if (length > TRACE_SIZE_LIMIT)
        return text_fail(error, "%s:1:1: a trace has at most %d bytes", name, TRACE_SIZE_LIMIT);
    struct text decoded = {0};
    if (length == 0 || !decode_is_needless(bytes, length)) {
        decode_text(bytes, length, &decoded);
        bytes = text_string(&decoded);
        length = decoded.length;
    }
    struct scanner scanner;
    scan_start(&scanner, bytes, length, name, error);
    bool sound = parse_lines(&scanner, trace);
    if (!sound)
        trace_clear(trace);
    text_free(&decoded);
    return sound;
}

bool trace_read(struct trace *trace, const char *path, struct text *error)
{
    struct text contents = {0};
    bool sound = file_read(path, TRACE_SIZE_LIMIT, &contents, error) &&
                 trace_parse(trace, path, contents.bytes, contents.length, error);
    text_free(&contents);
    return sound;
}
