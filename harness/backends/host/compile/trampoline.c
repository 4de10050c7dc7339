// The trampoline is assembly and cannot run, but strict hardware needs to know where it fences. So
// its two routines are read, top to bottom, for the instructions that matter.
#include "backends/host/compile/binder.h"
#include "backends/host/compile/words.h"
#include "backends/host/xv6/tree.h"

#include <string.h>

enum {
    CANNOT_FOLLOW = '?'
};

// Blanks out comments and commas.
static void simplify(char *next)
{
    while (*next) {
        const char *end = strncmp(next, "/*", 2) == 0 ? strstr(next, "*/") : NULL;
        bool is_comment = *next == '#' || strncmp(next, "//", 2) == 0;
        size_t length = end          ? (size_t)(end + 2 - next)
                        : is_comment ? strcspn(next, "\n")
                                     : *next == ',';
        memset(next, ' ', length);
        next += length ? length : 1;
    }
}

// 0 for an instruction that does not matter.
static char action_of(char **words, size_t count)
{
    if (strcmp(words[0], "fence.i") == 0)
        return XV6_FENCE_I;
    if (strcmp(words[0], "sfence.vma") == 0) {
        for (size_t i = 1; i < count; i++)
            if (!words_include("zero x0", words[i]))
                return CANNOT_FOLLOW;
        return XV6_SFENCE;
    }
    if (count > 2 && words_include("csrw csrrw", words[0]) && strcmp(words[count - 2], "satp") == 0)
        return XV6_SET_SATP;
    return words_include("j jal call beq bne beqz bnez blt bltu bge bgeu", words[0]) ? CANNOT_FOLLOW
                                                                                     : 0;
}

// Returns whether the routine is straight code that writes satp.
static bool read_routine(const char *assembly, const char *label, struct text *actions)
{
    char *copy = memory_string(assembly);
    simplify(copy);
    char *rest = strstr(copy, label);
    bool ended = false;
    for (rest = rest ? rest + strlen(label) : NULL; rest && !ended;) {
        string_list words = {0};
        words_split(strsep(&rest, "\n;:"), &words);
        char action = words.count ? action_of(words.items, words.count) : 0;
        if (action)
            text_append(actions, &action, 1);
        ended = words.count && words_include("sret ret jr jalr", words.items[0]);
        strings_free(&words);
    }
    free(copy);
    return ended && strchr(text_string(actions), XV6_SET_SATP) &&
           !strchr(text_string(actions), CANNOT_FOLLOW);
}

void bind_trampoline(struct binder *binder)
{
    struct text entering = {0}, leaving = {0};
    const char *assembly = text_string(&binder->tree->assembly);
    if (read_routine(assembly, "userret:", &entering) &&
        read_routine(assembly, "uservec:", &leaving)) {
        bind_string(binder, "entering", entering.bytes);
        bind_string(binder, "leaving", leaving.bytes);
    } else {
        text_add(
            &binder->unchecked,
            "the trampoline's fences, which vmfuzz cannot follow: --strict assumes them right\n");
    }
    text_free(&entering);
    text_free(&leaving);
}
