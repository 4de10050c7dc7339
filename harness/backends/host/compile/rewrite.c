#include "backends/host/compile/rewrite.h"

#include "backends/host/compile/words.h"
#include "base/memory.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

enum {
    OPERAND_COUNT = 4 // of VMFUZZ_ASSEMBLY
};

// Comments and white space are not tokens; a string is one.
struct token {
    const char *start;
    int length;
    bool in_directive;
};

typedef VECTOR(struct token) token_list;

struct operand {
    const struct token *name; // of [name] "r"(value), or NULL
    const struct token *constraint;
    const struct token *value, *value_end; // with the parentheses
};

struct statement {
    const struct token *template, *template_end;
    const struct token *last; // the closing parenthesis
    struct operand operands[OPERAND_COUNT];
    unsigned operand_count, output_count;
    bool bare;   // no qualifier and no colon
    bool exotic; // more than the interpreter's calling convention can carry
};

static bool is_word_character(char character)
{
    return isalnum((unsigned char)character) || character == '_';
}

static size_t splice_length(const char *next)
{
    return next[0] != '\\' ? 0 : next[1] == '\n' ? 2 : strncmp(next + 1, "\r\n", 2) == 0 ? 3 : 0;
}

// Of the comment, line splice or blank at `next`; 0 if there is none.
static size_t gap_length(const char *next)
{
    if (strncmp(next, "//", 2) == 0)
        return strcspn(next, "\n");
    if (strncmp(next, "/*", 2) == 0) {
        const char *end = strstr(next + 2, "*/");
        return end ? (size_t)(end + 2 - next) : strlen(next);
    }
    return isspace((unsigned char)*next) ? 1 : splice_length(next);
}

static size_t token_length(const char *start)
{
    const char *next = start + 1;
    if (*start == '"' || *start == '\'') {
        while (*next && *next != *start && *next != '\n')
            next += splice_length(next) ? splice_length(next) : *next == '\\' && next[1] ? 2 : 1;
        next += *next == *start;
    }
    while (is_word_character(*start) && is_word_character(*next))
        next++;
    return (size_t)(next - start);
}

// The list starts with two empty tokens and ends with one, so that neighbours always exist.
static void tokenize(const char *next, token_list *tokens)
{
    bool in_directive = false;
    for (int i = 0; i < 2; i++)
        *VECTOR_PUSH(tokens) = (struct token){"", 0, false};
    while (*next) {
        size_t length = gap_length(next);
        in_directive = *next == '#' || (in_directive && *next != '\n');
        if (length == 0) {
            length = token_length(next);
            *VECTOR_PUSH(tokens) = (struct token){next, (int)length, in_directive};
        }
        next += length;
    }
    *VECTOR_PUSH(tokens) = (struct token){next, 0, false};
}

static bool is(const struct token *token, const char *choices)
{
    char word[16];
    if (token->length == 0 || token->length >= (int)sizeof word || !strchr(choices, *token->start))
        return false;
    snprintf(word, sizeof word, "%.*s", token->length, token->start);
    return words_include(choices, word);
}

// The token after the one at `token`, or after the parentheses that it opens.
static const struct token *skip(const struct token *token)
{
    int depth = 0;
    do
        depth += is(token, "(") - is(token, ")");
    while (token->length && (++token, depth > 0));
    return token;
}

static const struct token *parse_operand(const struct token *next, struct statement *statement,
                                         bool is_output)
{
    struct operand operand = {0};
    if (is(next, "[") && next[1].length && is(next + 2, "]")) {
        operand.name = next + 1;
        next += 3;
    }
    operand.constraint = next;
    operand.value = next = skip(next);
    operand.value_end = next = skip(next);
    bool in_memory = memchr(operand.constraint->start, 'm', (size_t)operand.constraint->length) ||
                     memchr(operand.constraint->start, 'A', (size_t)operand.constraint->length);
    statement->output_count += is_output;
    if (!is(operand.value, "(") || in_memory || statement->output_count > 1 ||
        statement->operand_count == OPERAND_COUNT)
        statement->exotic = true;
    else
        statement->operands[statement->operand_count++] = operand;
    return next;
}

// `keyword` is `asm`. Returns false if no parentheses follow it.
static bool parse(const struct token *keyword, struct statement *statement)
{
    const struct token *next = keyword + 1;
    while (is(next, "volatile __volatile__ __volatile inline __inline__ goto"))
        next++;
    if (!is(next, "(") || !is(skip(next) - 1, ")"))
        return false;
    *statement = (struct statement){.template = next + 1, .last = skip(next) - 1};
    for (next++; next < statement->last && !is(next, ":");)
        next = skip(next);
    statement->template_end = next;
    statement->bare = next == statement->last && is(keyword + 1, "(");
    for (int section = 0; next < statement->last;) {
        section += is(next, ":");
        if (is(next, ": ,") || section > 2)
            next++;
        else
            next = parse_operand(next, statement, section == 1);
    }
    return true;
}

// Tokens that touched still touch, or `->` would fall apart.
static void add_tokens(struct text *out, const struct token *token, const struct token *end)
{
    for (; token < end; token++)
        text_printf(out, "%.*s%s", token->length, token->start,
                    token->start + token->length == token[1].start ? "" : " ");
}

// Appends what stands at `next` in a template, with %[name] as %N. Returns how much that was.
static size_t add_template_piece(struct text *out, const char *next,
                                 const struct statement *statement)
{
    for (unsigned i = 0; i < statement->operand_count && strncmp(next, "%[", 2) == 0; i++) {
        const struct token *name = statement->operands[i].name;
        if (name && strncmp(next + 2, name->start, (size_t)name->length) == 0 &&
            next[2 + name->length] == ']') {
            text_printf(out, "%%%u", i);
            return (size_t)name->length + 3;
        }
    }
    if (splice_length(next))
        return splice_length(next);
    text_append(out, next, 1);
    return 1;
}

static void add_template(struct text *out, const struct statement *statement)
{
    struct text written = {0};
    add_tokens(&written, statement->template, statement->template_end);
    for (const char *next = text_string(&written); *next;)
        next += add_template_piece(out, next, statement);
    text_free(&written);
}

static void add_call(struct text *out, const struct statement *statement)
{
    const struct operand *operands = statement->operands;
    bool assigns = statement->output_count && !statement->exotic;
    if (assigns) {
        text_add(out, "VMFUZZ_ASSIGN(");
        add_tokens(out, operands->value, operands->value_end);
        text_add(out, ", ");
    }
    text_add(out, statement->exotic ? "vmfuzz_unknown_assembly(" : "VMFUZZ_ASSEMBLY(");
    add_template(out, statement);
    for (unsigned i = 0; i < OPERAND_COUNT && !statement->exotic; i++) {
        text_add(out, ", ");
        if (i < statement->operand_count && operands[i].constraint->start[1] != '=')
            add_tokens(out, operands[i].value, operands[i].value_end);
        else
            text_add(out, "0");
    }
    text_add(out, assigns ? "))" : ")");
}

// As in `register long a0 asm("a0")`.
static bool names_a_register(const struct token *keyword, const struct statement *statement)
{
    return statement->bare && is_word_character(keyword[-1].start[0]) &&
           !is(keyword - 1, "else do") && !is(keyword - 2, "define");
}

static void keep_lines(struct text *out, const struct token *first, const struct token *last)
{
    for (const char *next = first->start; next < last->start; next++)
        if (*next == '\n')
            text_add(out, first->in_directive ? "\\\n" : "\n");
}

// GCC lets a declaration or a closing brace follow a label. Before version 18, clang does not.
static bool needs_a_statement(const struct token *colon)
{
    const struct token *label = colon - 1;
    if (!is(colon, ":") || colon->in_directive)
        return false;
    bool is_case = is(label - 1, "case") || (is(label, "default") && !is(label - 1, ","));
    if (!is_case && !(is_word_character(*label->start) && is(label - 1, "; { }")))
        return false;
    return is(colon + 1, "}") ||
           (isalpha((unsigned char)colon[1].start[0]) && !is(colon + 1, "return goto case do") &&
            (is_word_character(colon[2].start[0]) || is(colon + 2, "*")));
}

bool rewrite_source(const char *source, struct text *out)
{
    token_list tokens = {0};
    tokenize(source, &tokens);
    const char *copied = source;
    int depth = 0;
    for (const struct token *token = tokens.items + 2; token->length; token++) {
        struct statement statement;
        depth += token->in_directive ? 0 : (*token->start == '{') - (*token->start == '}');
        if (depth > 0 && needs_a_statement(token)) {
            text_printf(out, "%.*s;", (int)(token->start + 1 - copied), copied);
            copied = token->start + 1;
        }
        if (!is(token, "asm __asm __asm__") || !parse(token, &statement))
            continue;
        text_append(out, copied, (size_t)(token->start - copied));
        // Outside a function it defines code, which is as absent as that of a .S file.
        if ((depth > 0 || token->in_directive) && !names_a_register(token, &statement))
            add_call(out, &statement);
        keep_lines(out, token, statement.last);
        token = statement.last;
        copied = token->start + 1;
    }
    text_add(out, copied);
    VECTOR_FREE(&tokens);
    return copied != source;
}
