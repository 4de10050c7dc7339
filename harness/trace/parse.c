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
        if (scan_lower(word.start[0]) == subject_table[subject].letter)
            return (enum subject)subject;
    return SUBJECT_NONE;
}

static bool parse_name(struct scanner *scanner, enum subject subject, uint16_t *name)
{
    const struct subject_description *description = &subject_table[subject];
    struct word word = scan_take(scanner);
    unsigned number = 0;
    if (subject_of(word) != subject)
        return scan_fail(scanner, word, "expected a %s such as %c1", description->noun,
                         description->letter);
    for (size_t i = 1; i < word.length && number < description->limit; i++)
        number = 10 * number + (unsigned)(word.start[i] - '0');
    if (number >= description->limit)
        return scan_fail(scanner, word, "%.*s is past the last %s, %c%u", WORD_QUOTE(word),
                         description->noun, description->letter, description->limit - 1);
    *name = (uint16_t)number;
    return true;
}

static bool refuse_subject(struct scanner *scanner, struct word word, enum operation operation)
{
    const struct operation_description *description = &operation_table[operation];
    enum subject first = (enum subject)__builtin_ctz(description->subjects);
    if (first == SUBJECT_NONE)
        return scan_fail(scanner, word, "%s stands alone, with no name before it",
                         description->name);
    return scan_fail(scanner, word, "%s is a step of a %s%s, as in '%c0 %s'", description->name,
                     subject_table[first].noun,
                     description->subjects != SUBJECT_BIT(first) ? " or table" : "",
                     subject_table[first].letter, description->name);
}

static bool refuse_start(struct scanner *scanner, struct word word)
{
    struct text starts = {0};
    for (enum subject subject = SUBJECT_PROCESS; subject < SUBJECT_COUNT; subject++)
        text_printf(&starts, "%s%cN", starts.length ? ", " : "", subject_table[subject].letter);
    for (uint64_t rest = operations_of(SUBJECT_NONE); rest; rest &= rest - 1)
        text_printf(&starts, rest & (rest - 1) ? ", %s" : " or %s",
                    operation_name(__builtin_ctzll(rest)));
    scan_fail(scanner, word, "a step starts with %s, not '%.*s'", starts.bytes, WORD_QUOTE(word));
    text_free(&starts);
    return false;
}

static bool parse_operation(struct scanner *scanner, struct step *step)
{
    struct word word = scan_take(scanner);
    if (word.length == 0)
        return scan_fail(scanner, word, "the operation is missing");
    for (unsigned operation = 0; operation < OPERATION_COUNT; operation++) {
        if (!word_is(word, operation_table[operation].name))
            continue;
        step->operation = (enum operation)operation;
        return (operation_table[operation].subjects & SUBJECT_BIT(step->subject)) ||
               refuse_subject(scanner, word, step->operation);
    }
    if (step->subject)
        return scan_fail(scanner, word, "unknown operation '%.*s'", WORD_QUOTE(word));
    return refuse_start(scanner, word);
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
                "BRK, TRAPFRAME, TRAMPOLINE, MAXVA and MAP0 to MAP7",
                WORD_QUOTE(name));
        operand->anchor = (enum anchor)anchor;
    }
    struct word offset = {word.start + name.length, word.length - name.length};
    return offset.length == 0 ||
           scan_number(scanner, offset, name.length ? "an offset" : "an address or size", 0,
                       UINT64_MAX, &operand->offset);
}

static bool parse_choice(struct scanner *scanner, struct word word, const struct operand_type *type,
                         struct operand *operand)
{
    operand->offset = word_find(word, type->words, type->maximum + 1);
    if (operand->offset <= type->maximum)
        return true;
    struct text words = {0};
    for (uint64_t i = 0; i <= type->maximum; i++)
        text_printf(&words, "%s%s",
                    i == 0              ? ""
                    : i < type->maximum ? ", "
                                        : " or ",
                    type->words[i]);
    scan_fail(scanner, word, "expected %s, not '%.*s'", words.bytes, WORD_QUOTE(word));
    text_free(&words);
    return false;
}

static bool parse_operand(struct scanner *scanner, const struct operand_type *type,
                          struct operand *operand)
{
    struct word word = scan_take(scanner);
    if (type->notation == NOTATION_ANCHORED || type->notation == NOTATION_SIGNED)
        return parse_address(scanner, word, operand);
    if (type->notation == NOTATION_LETTERS)
        return scan_permissions(scanner, word, type->maximum, &operand->offset);
    if (type->notation == NOTATION_QUOTED)
        return scan_keys(scanner, word, &operand->offset);
    if (type->notation == NOTATION_CHOICE)
        return parse_choice(scanner, word, type, operand);
    if (type->keyword && word_is(word, type->keyword)) {
        operand->offset = OPERAND_KEYWORD;
        return true;
    }
    if (word.start[0] == '-')
        return scan_fail(scanner, word, "%s cannot be negative", type->noun);
    return scan_number(scanner, word, type->noun, 0, type->maximum, &operand->offset);
}

static bool refuse_shortage(struct scanner *scanner, enum operation operation)
{
    char *usage = syntax_usage(operation);
    scan_fail(scanner, scanner->word, "an operand is missing: %s takes %s",
              operation_name(operation), usage);
    free(usage);
    return false;
}

static bool refuse_surplus(struct scanner *scanner, struct word word, enum operation operation)
{
    char *usage = syntax_usage(operation);
    scan_fail(scanner, word,
              "unexpected '%.*s': %s takes %s, then any of repeat=N, stride=N, rounds=N, fail=N, "
              "hart=N, interrupt=N, concurrent, switch=N and => RESULT",
              WORD_QUOTE(word), operation_name(operation), usage);
    free(usage);
    return false;
}

static bool parse_operands(struct scanner *scanner, struct step *step)
{
    const struct operand_description *operands = operation_table[step->operation].operands;
    if (operation_names_other(step->operation) && !parse_name(scanner, step->subject, &step->other))
        return false;
    for (unsigned i = 0; operation_operand(step->operation, i); i++) {
        const struct operand_type *type = &operand_types[operands[i].kind];
        if (type->notation == NOTATION_WORD) {
            step->operands[i].offset = word_is(scanner->word, operands[i].name);
            if (step->operands[i].offset)
                scan_take(scanner);
        } else if (scan_at_suffix(scanner)) {
            return refuse_shortage(scanner, step->operation);
        } else if (!parse_operand(scanner, type, &step->operands[i])) {
            return false;
        }
    }
    return true;
}

static bool parse_command(struct scanner *scanner, struct trace *trace, struct step *step)
{
    struct recipe recipe;
    if (scanner->word.length == 0 || word_is(scanner->word, "=>"))
        return refuse_shortage(scanner, step->operation);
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

static bool parse_rounds(struct scanner *scanner, struct word value, struct step *step)
{
    return parse_count(scanner, value, "rounds", REPEAT_LIMIT, &step->rounds);
}

static bool parse_pointer(struct scanner *scanner, struct word value, struct step *step,
                          enum exec_pointer pointer)
{
    if (step->operation != OP_EXEC || step->bad_pointer)
        return scan_fail(scanner, value, "only exec takes path=, argv= or argument=, and only one");
    if (value.length == 0)
        return scan_fail(scanner, value, "%s= needs an address", syntax_pointers[pointer]);
    step->bad_pointer = pointer;
    return parse_address(scanner, value, step->operands);
}

static bool parse_path(struct scanner *scanner, struct word value, struct step *step)
{
    return parse_pointer(scanner, value, step, POINTER_PATH);
}

static bool parse_argv(struct scanner *scanner, struct word value, struct step *step)
{
    return parse_pointer(scanner, value, step, POINTER_ARGV);
}

static bool parse_argument(struct scanner *scanner, struct word value, struct step *step)
{
    return parse_pointer(scanner, value, step, POINTER_ARGUMENT);
}

static bool parse_stride(struct scanner *scanner, struct word value, struct step *step)
{
    if (!operation_has(step->operation, TRAIT_AT_ADDRESS))
        return scan_fail(scanner, value, "stride is for a step that uses the byte at an address");
    return parse_count(scanner, value, "stride", UINT32_MAX, &step->stride);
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

static bool parse_interrupt(struct scanner *scanner, struct word value, struct step *step)
{
    return parse_count(scanner, value, "interrupt", UINT32_MAX, &step->interrupt);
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
    enum operand_kind result = operation_table[step->operation].result;
    step->expectation = EXPECT_OUTCOME;
    step->expected = word_find(value, syntax_outcomes, OUTCOME_COUNT);
    if (step->expected < OUTCOME_COUNT)
        return true;
    if (!result || value.length == 0 || !is_digit(value.start[0]))
        return scan_fail(scanner, value,
                         "the result of %s is %sok, error, killed, panic or skipped",
                         operation_name(step->operation), result ? "a number, " : "");
    step->expectation = EXPECT_VALUE;
    return scan_number(scanner, value, "the result", 0, operand_types[result].maximum,
                       &step->expected);
}

static const struct suffix {
    const char *name; // with its `=`, if a value follows in the same word
    bool (*parse)(struct scanner *scanner, struct word value, struct step *step);
} suffixes[] = {
    {"=>", parse_expectation},       {"repeat=", parse_repeat},   {"fail=", parse_fail},
    {"hart=", parse_hart},           {"switch=", parse_switches}, {"concurrent", parse_concurrent},
    {"interrupt=", parse_interrupt}, {"stride=", parse_stride},   {"rounds=", parse_rounds},
    {"path=", parse_path},           {"argv=", parse_argv},       {"argument=", parse_argument},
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
            return refuse_surplus(scanner, word, step->operation);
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
        (operation_has(step->operation, TRAIT_COMMAND) && !parse_command(scanner, trace, step)) ||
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

static bool parse_backend(struct scanner *scanner, struct word value, struct trace *trace)
{
    size_t backend = word_find(value, syntax_backends, BACKEND_COUNT);
    if (backend == BACKEND_COUNT)
        return scan_fail(scanner, value, "backend must be auto, host or image, not '%.*s'",
                         WORD_QUOTE(value));
    if (trace->backend && trace->backend != backend)
        return scan_fail(scanner, value, "option backend already has another value");
    trace->backend = (enum backend_choice)backend;
    return expect_line_end(scanner);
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
    if (word_is(name, "backend"))
        return parse_backend(scanner, value, trace);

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
