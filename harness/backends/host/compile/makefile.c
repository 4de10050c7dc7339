#include "backends/host/compile/makefile.h"

#include "backends/host/compile/cache.h"
#include "backends/host/compile/make.h"
#include "backends/host/compile/words.h"
#include "base/random.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    COPY_SIZE_LIMIT = 1 << 20,
    COPY_DEPTH_LIMIT = 6,
    MAKE_SECONDS = 30,
};

// Products and large files need only exist. Dependency files may name headers that have
// gone, so they are left out. `key` takes in all that make is likely to read, which is not C files.
static bool copy_file(const char *from, const struct stat *status, const char *to, uint64_t *key,
                      struct text *error)
{
    if (file_has_suffix(from, ".d"))
        return true;
    const char *suffix = strrchr(file_base_name(from), '.');
    struct text contents = {0}, ignored = {0};
    if (!suffix || !words_include(".o .asm .sym .img", suffix))
        file_read(from, COPY_SIZE_LIMIT, &contents, &ignored);
    *key = hash_string(*key, from);
    if (!file_has_suffix(from, ".c"))
        *key = hash_bytes(*key, text_string(&contents), contents.length);
    FILE *copy = fopen(to, "we");
    bool good = copy && fwrite(text_string(&contents), 1, contents.length, copy) == contents.length;
    good = copy && fclose(copy) == 0 && good && chmod(to, (status->st_mode & 0700) | 0600) == 0;
    text_free(&contents);
    text_free(&ignored);
    return good || text_fail(error, "cannot write %s", to);
}

// A campaign's own results, which often lie in the tree, are many and of no use to make.
static bool holds_results(const char *folder)
{
    char *findings = text_format("%s/findings", folder);
    bool found = file_is_folder(findings);
    free(findings);
    return found;
}

// The copy is made in the cache, which may itself lie in the tree.
static bool lies_within(const char *path, const char *folder)
{
    size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 && path[length] == '/';
}

static bool copy_tree(const char *from, const char *to, int depth, uint64_t *key,
                      struct text *error)
{
    string_list entries = {0};
    struct text ignored = {0}; // if make needs an unreadable folder, it will say so
    folder_list(from, &entries, &ignored);
    bool good = folder_create(to, error);
    VECTOR_EACH(entry, &entries) {
        struct stat status;
        if (!good || stat(*entry, &status) != 0 || lies_within(to, *entry))
            continue;
        char *copy = text_format("%s/%s", to, file_base_name(*entry));
        if (S_ISREG(status.st_mode))
            good = copy_file(*entry, &status, copy, key, error);
        else if (S_ISDIR(status.st_mode) && depth < COPY_DEPTH_LIMIT && !holds_results(*entry))
            good = copy_tree(*entry, copy, depth + 1, key, error);
        free(copy);
    }
    strings_free(&entries);
    text_free(&ignored);
    return good;
}

static bool starts_with(const char *string, const char *prefix)
{
    return strncmp(string, prefix, strlen(prefix)) == 0;
}

// $(CURDIR) names the copy, and must come to mean the tree.
static void add_flag(struct make_rule *rule, const char *flag, const char *copy)
{
    const char *place = strstr(flag, copy);
    if (place)
        words_printf(&rule->flags, "%.*s.%s", (int)(place - flag), flag, place + strlen(copy));
    else
        strings_add(&rule->flags, flag);
}

static void read_arguments(struct make_rule *rule, char **word, char **end, const char *copy)
{
    for (; word < end && !words_include("&& || ; |", *word); word++) {
        if (words_include("-D -U -I -include -imacros -iquote -isystem", *word) && word + 1 < end) {
            add_flag(rule, *word++, copy);
            add_flag(rule, *word, copy);
        } else if (starts_with(*word, "-D") || starts_with(*word, "-U") ||
                   starts_with(*word, "-I") || starts_with(*word, "-std=")) {
            add_flag(rule, *word, copy);
        } else if (file_has_suffix(*word, ".c") || file_has_suffix(*word, ".S")) {
            free(rule->source);
            rule->source = memory_string(*word + (starts_with(*word, "./") ? 2 : 0));
        }
    }
}

static bool is_new_kernel_source(const make_rules *rules, const char *source)
{
    VECTOR_EACH(rule, rules)
        if (strcmp(rule->source, source) == 0)
            return false;
    return !starts_with(source, "user/") && !starts_with(source, "mkfs/");
}

static void read_command(const char *line, const char *copy, make_rules *rules)
{
    string_list words = {0};
    struct make_rule rule = {0};
    words_split(line, &words);
    VECTOR_EACH(word, &words)
        if (!rule.source && strcmp(*word, MAKE_COMPILER) == 0)
            read_arguments(&rule, word + 1, words.items + words.count, copy);
    if (rule.source && is_new_kernel_source(rules, rule.source)) {
        *VECTOR_PUSH(rules) = rule;
    } else {
        free(rule.source);
        strings_free(&rule.flags);
    }
    strings_free(&words);
}

static void read_commands(char *answer, make_rules *rules)
{
    const char *copy = strsep(&answer, "\n");
    for (char *splice = answer; splice && (splice = strstr(splice, "\\\n"));)
        memset(splice, ' ', 2);
    for (char *rest = answer; rest;)
        read_command(strsep(&rest, "\n"), copy, rules);
}

// Its last line, which says why it stopped.
static const char *complaint(struct text *output)
{
    while (output->length && output->bytes[output->length - 1] == '\n')
        output->bytes[--output->length] = 0;
    const char *end_of_previous = strrchr(text_string(output), '\n');
    return end_of_previous ? end_of_previous + 1 : text_string(output);
}

// Course Makefiles start hundreds of shells, so the answer is kept. Its first line is the folder in
// which make gave it.
static enum make_result answer_of_make(const char *copy, uint64_t key, struct text *answer,
                                       struct text *error)
{
    for (char **variable = environ; *variable; variable++)
        key = hash_string(key, *variable);
    char *path = cache_path(key, ".commands");
    struct text output = {0}, ignored = {0};
    enum make_result result = MAKE_ANSWERED;
    if (!cache_read(path, answer)) {
        result = make_ask(copy, "kernel/kernel", MAKE_SECONDS, &output);
        if (result == MAKE_FAILED)
            result = make_ask(copy, NULL, MAKE_SECONDS, &output);
        text_clear(answer);
        text_printf(answer, "%s\n%s", copy, text_string(&output));
        if (result == MAKE_ANSWERED)
            cache_write(path, answer, &ignored);
        else
            text_fail(error, "%s", complaint(&output));
    }
    text_free(&output);
    text_free(&ignored);
    free(path);
    return result;
}

enum make_result makefile_read(const char *tree, make_rules *rules, struct text *error)
{
    char *copy = cache_scratch_path();
    struct text output = {0};
    uint64_t key = 0;
    enum make_result result = copy_tree(tree, copy, 0, &key, error)
                                  ? answer_of_make(copy, key, &output, error)
                                  : MAKE_FAILED;
    if (result == MAKE_ANSWERED)
        read_commands(output.bytes, rules);
    if (result == MAKE_ANSWERED && rules->count == 0) {
        text_fail(error, "`make -n` shows no kernel source being compiled with $(CC)");
        result = MAKE_FAILED;
    }
    folder_remove(copy);
    text_free(&output);
    free(copy);
    return result;
}

void makefile_free(make_rules *rules)
{
    VECTOR_EACH(rule, rules) {
        free(rule->source);
        strings_free(&rule->flags);
    }
    VECTOR_FREE(rules);
}
