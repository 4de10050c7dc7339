#include "backends/image/launch/definitions.h"

#include <ctype.h>
#include <string.h>

enum {
    MOST_STEPS = 2000 // of one evaluation, which ends a definition that refers to itself
};

static size_t word_length(const char *text)
{
    size_t length = 0;
    while (isalnum((unsigned char)text[length]) || text[length] == '_')
        length++;
    return length;
}

static const char *skip_space(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

static bool is_word(const char *text, const char *word)
{
    return word_length(text) == strlen(word) && strncmp(text, word, strlen(word)) == 0;
}

// Blanks comments, strings and line continuations.
static char *clean(const char *source)
{
    char *text = memory_string(source);
    for (char *at = text; *at;) {
        const char *end = at;
        if (at[0] == '/' && at[1] == '*')
            end = strstr(at + 2, "*/") ? strstr(at + 2, "*/") + 2 : at + strlen(at);
        else if (at[0] == '/' && at[1] == '/')
            end = at + strcspn(at, "\n");
        else if (at[0] == '\\' && at[1] == '\n')
            end = at + 2;
        else if (at[0] == '"' && at[1 + strcspn(at + 1, "\"\n")] == '"')
            end = at + 2 + strcspn(at + 1, "\"\n");
        memset(at, ' ', (size_t)(end - at));
        at += MAXIMUM(end - at, 1);
    }
    return text;
}

static struct definition *add(definition_list *definitions, const char *name, char *expression)
{
    struct definition *definition = VECTOR_PUSH(definitions);
    *definition = (struct definition){.name = text_format("%.*s", (int)word_length(name), name),
                                      .expression = expression};
    return definition;
}

static char *up_to(const char *text, const char *ends)
{
    return text_format("%.*s", (int)strcspn(text, ends), text);
}

static void collect_enum(definition_list *definitions, const char *head)
{
    const char *at = head + strcspn(head, "{;()=");
    char *title = up_to(head, "{;()=");
    bool names_calls = strcasestr(title, "syscall") != NULL;
    free(title);
    const char *base = "0"; // the last value that was written out
    for (unsigned offset = 0; *at == '{' || *at == ','; offset++) {
        const char *name = skip_space(at + 1);
        while (*name == '#')
            name = skip_space(name + strcspn(name, "\n"));
        at = skip_space(name + word_length(name));
        if (!word_length(name))
            return;
        if (*at == '=') {
            base = at + 1;
            offset = 0;
        }
        char *expression = text_format("(%.*s)+%u", (int)strcspn(base, ",}"), base, offset);
        add(definitions, name, expression)->names_call = names_calls;
        at += strcspn(at, ",}");
    }
}

void definitions_collect(definition_list *definitions, const char *source)
{
    char *text = clean(source);
    for (const char *at = text; *at; at += MAXIMUM(word_length(at), 1)) {
        if (!word_length(at))
            continue;
        const char *name = skip_space(at + word_length(at)), *after = name + word_length(name);
        if (is_word(at, "define") && after > name && (*after == ' ' || *after == '\t'))
            add(definitions, name, up_to(after, "\n"));
        else if (is_word(at, "const") && *after == ':' && after[strcspn(after, "=;")] == '=')
            add(definitions, name, up_to(strchr(after, '=') + 1, ";"));
        else if (is_word(at, "enum"))
            collect_enum(definitions, name);
    }
    free(text);
}

void definitions_free(definition_list *definitions)
{
    VECTOR_EACH(definition, definitions) {
        free(definition->name);
        free(definition->expression);
    }
    VECTOR_FREE(definitions);
}

struct evaluation {
    const definition_list *definitions;
    const char *at;
    unsigned steps;
    bool failed;
};

static uint64_t evaluate(struct evaluation *evaluation, size_t level);

static bool accept(struct evaluation *evaluation, const char *token)
{
    const char *at = skip_space(evaluation->at);
    if (strncmp(at, token, strlen(token)) != 0)
        return false;
    evaluation->at = at + strlen(token);
    return true;
}

static const struct definition *look_up(const definition_list *definitions, const char *word)
{
    size_t length = word_length(word);
    VECTOR_EACH(definition, definitions)
        if (strncmp(definition->name, word, length) == 0 && !definition->name[length] &&
            !is_word(skip_space(definition->expression), definition->name))
            return definition; // a macro that gives its own name stands beside an enumerator
    return NULL;
}

static uint64_t evaluate_name(struct evaluation *evaluation, const char *word)
{
    const struct definition *definition = look_up(evaluation->definitions, word);
    evaluation->failed |= !definition;
    uint64_t value = 0;
    if (definition) {
        evaluation->at = definition->expression;
        value = evaluate(evaluation, 0);
        evaluation->failed |= *skip_space(evaluation->at) != '\0';
    }
    evaluation->at = word + word_length(word);
    return value;
}

// Passes over the rest of a cast, if that is what the parenthesis began.
static bool accept_type(struct evaluation *evaluation)
{
    const char *start = skip_space(evaluation->at), *at = start;
    if (isdigit((unsigned char)*start) || look_up(evaluation->definitions, start))
        return false;
    while (word_length(at) || *at == '*')
        at = skip_space(at + MAXIMUM(word_length(at), 1));
    if (at > start && *at == ')')
        evaluation->at = at + 1;
    return at > start && *at == ')';
}

static uint64_t evaluate_operand(struct evaluation *evaluation)
{
    evaluation->failed |= ++evaluation->steps > MOST_STEPS;
    if (evaluation->failed)
        return 0;
    if (accept(evaluation, "-"))
        return -evaluate_operand(evaluation);
    if (accept(evaluation, "~"))
        return ~evaluate_operand(evaluation);
    if (accept(evaluation, "(")) {
        if (accept_type(evaluation))
            return evaluate_operand(evaluation);
        uint64_t value = evaluate(evaluation, 0);
        evaluation->failed |= !accept(evaluation, ")");
        return value;
    }
    const char *word = skip_space(evaluation->at);
    if (!isdigit((unsigned char)*word))
        return evaluate_name(evaluation, word);
    evaluation->at = word + word_length(word);
    return strncmp(word, "0b", 2) == 0 ? strtoull(word + 2, NULL, 2) : strtoull(word, NULL, 0);
}

static uint64_t apply(char sign, uint64_t left, uint64_t right)
{
    switch (sign) {
    case '|':
        return left | right;
    case '&':
        return left & right;
    case '<':
        return left << (right & 63);
    case '>':
        return left >> (right & 63);
    case '+':
        return left + right;
    case '-':
        return left - right;
    default:
        return left * right;
    }
}

static uint64_t evaluate(struct evaluation *evaluation, size_t level)
{
    static const char *const signs[][2] = {
        {"|", "|"}, {"&", "&"}, {"<<", ">>"}, {"+", "-"}, {"*", "*"}}; // the loosest first
    if (level == COUNT_OF(signs))
        return evaluate_operand(evaluation);
    uint64_t value = evaluate(evaluation, level + 1);
    while (!evaluation->failed) {
        char sign = *skip_space(evaluation->at);
        if (!accept(evaluation, signs[level][0]) && !accept(evaluation, signs[level][1]))
            break;
        value = apply(sign, value, evaluate(evaluation, level + 1));
    }
    return value;
}

bool definitions_value(const definition_list *definitions, const char *name, uint64_t *value)
{
    struct evaluation evaluation = {.definitions = definitions};
    uint64_t found = evaluate_name(&evaluation, name);
    if (!evaluation.failed)
        *value = found;
    return !evaluation.failed;
}

bool definitions_evaluate(const definition_list *definitions, const struct definition *definition,
                          uint64_t *value)
{
    if (!definition->names_call)
        return definitions_value(definitions, definition->name, value);
    struct evaluation evaluation = {definitions, definition->expression, 0, false};
    *value = evaluate(&evaluation, 0);
    return !evaluation.failed;
}
