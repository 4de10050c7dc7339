// vmfuzz explain RULE
#include "cli/cli.h"

#include "report/lesson.h"

#include <string.h>

static void print_example(const char *heading, const struct text *code)
{
    printf("\n%s\n", heading);
    for (const char *next = text_string(code), *end; (end = strchr(next, '\n')); next = end + 1)
        printf("    %.*s\n", (int)(end - next), next);
}

// The part after the slash is enough, if only one rule has it.
static enum rule find_rule(const char *name)
{
    enum rule found = RULE_COUNT;
    unsigned count = 0;
    for (enum rule rule = 0; rule < RULE_COUNT; rule++) {
        if (strcasecmp(name, rule_name(rule)) == 0 ||
            strcasecmp(name, strchr(rule_name(rule), '/') + 1) == 0) {
            found = rule;
            count++;
        }
    }
    return count == 1 ? found : RULE_COUNT;
}

static _Noreturn void refuse(const struct cli_options *options, const char *name)
{
    struct text rules = {0};
    for (enum rule rule = 0; rule < RULE_COUNT; rule++)
        text_printf(&rules, "%s%s", rule % 3 ? " " : "\n", rule_name(rule));
    cli_fail(options,
             "%s: No such file or directory, and it is not the name of one rule. The rules are:%s",
             name, rules.bytes);
}

int cli_explain_rule(const struct cli_options *options)
{
    struct lesson lesson;
    enum rule rule = find_rule(options->arguments.items[0]);
    if (rule == RULE_COUNT || !lesson_read(&lesson, rule_name(rule)))
        refuse(options, options->arguments.items[0]);
    if (options->json) {
        cli_print_json(json_pack("{ss ss ss ss ss}", "rule", rule_name(rule), "expected",
                                 lesson.expected.bytes, "usual_cause", text_string(&lesson.cause),
                                 "bad", text_string(&lesson.bad), "good",
                                 text_string(&lesson.good)));
    } else {
        printf("%s\n\nThe rule:\n    %s\n\nThe usual cause when it is broken:\n    %s\n",
               rule_name(rule), lesson.expected.bytes, text_string(&lesson.cause));
        print_example("This breaks the rule:", &lesson.bad);
        print_example("This keeps it:", &lesson.good);
    }
    lesson_free(&lesson);
    return STATUS_CLEAN;
}
