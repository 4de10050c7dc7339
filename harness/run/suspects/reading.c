// What a function's source says about it. A reader who looks for a missing fence goes to the code
// that speaks of fences, and so does this.
#include "run/suspects/inquiry.h"

#include "base/file.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

enum {
    LINE_LIMIT = 400 // of a function
};

// Parts of names that kernels use for what each rule is about.
static const struct topic {
    enum rule first, last;
    const char *words;
} topics[] = {
    {RULE_UNEXPECTED, RULE_WRONG_VALUE, "size limit max top"},
    {RULE_OVERLAP, RULE_OVERLAP, "size limit max top"},
    {RULE_WRONG_BYTES, RULE_WRONG_BYTES, "offset length copy memmove memcpy"},
    {RULE_FILE_BYTES, RULE_FILE_BYTES, "offset write"},
    {RULE_NOT_ZEROED, RULE_NOT_ZEROED, "alloc memset zero"},
    {RULE_WRONG_MAPPING, RULE_WRONG_MAPPING, "free unmap pa2pte frame"},
    {RULE_ARGUMENTS, RULE_ARGUMENTS, "argv argument"},
    {RULE_EXCESS_PERMISSION, RULE_FAULT_LOOP, "pte_w pte_u perm prot flags cow access"},
    {RULE_KERNEL_FRAME, RULE_KERNEL_FRAME, "pte_w pte_u perm prot flags cow access"},
    {RULE_SHARED_WRITE, RULE_SHARED_FRAME, "cow share pte_w"},
    {RULE_LEAK, RULE_LEAK, "free release share ref count"},
    {RULE_FREED_TWICE, RULE_MAPPED_AFTER_FREE, "free release share ref count"},
    {RULE_ISSUED_TWICE, RULE_ISSUED_TWICE, "alloc free"},
    {RULE_OUTSIDE_RAM, RULE_OUTSIDE_RAM, "alloc free"},
    {RULE_MALFORMED_ENTRY, RULE_SMALL_PAGES, "pte_v valid level dirty"},
    {RULE_ACCESSED_DIRTY, RULE_ACCESSED_DIRTY, "pte_v valid level dirty"},
    {RULE_TRAP_PAGES, RULE_TRAP_PAGES, "trapframe trampoline"},
    {RULE_GUARD, RULE_GUARD, "guard stack"},
    {RULE_STACK_OVERFLOW, RULE_STACK_OVERFLOW, "guard stack"},
    {RULE_KERNEL_MAP, RULE_KERNEL_MAP, "kvm kernel"},
    {RULE_PARTIAL_EFFECT, RULE_PARTIAL_EFFECT, "unmap dealloc clear undo"},
    {RULE_DEADLOCK, RULE_LOCK_MISUSE, "lock acquire"},
    {RULE_STALE_TRANSLATION, RULE_STALE_TRANSLATION, "fence tlb asid flush"},
    {RULE_UNAWAITED_FENCE, RULE_UNAWAITED_FENCE, "fence tlb asid flush"},
    {RULE_STALE_INSTRUCTION, RULE_STALE_INSTRUCTION, "fence code"},
    {RULE_BAD_SATP, RULE_BAD_SATP, "satp"},
    {RULE_ENDLESS_SLEEP, RULE_ENDLESS_SLEEP, "sleep wakeup"},
    {RULE_CHANGED_REGISTER, RULE_KERNEL_VALUE, "trapframe context"},
    {RULE_FILE_LEAK, RULE_FILE_LEAK, "file close"},
    {RULE_SWAP_LEAK, RULE_SWAP_LEAK, "swap slot"},
    {RULE_NO_PMP, RULE_NO_PMP, "pmp"},
    {RULE_HEAP_OVERRUN, RULE_HEAP_OVERRUN, "size length alloc"},
    {RULE_HEAP_USE_AFTER_FREE, RULE_HEAP_LEAK, "free release ref count"},
};

static const char *words_for(enum rule rule)
{
    for (const struct topic *topic = topics; topic < topics + COUNT_OF(topics); topic++)
        if (rule >= topic->first && rule <= topic->last)
            return topic->words;
    return "";
}

static bool has_one_of(const char *text, const char *words)
{
    for (size_t length; (length = strcspn(words, " ")); words += length + (words[length] == ' '))
        for (const char *next = text; *next; next++)
            if (strncasecmp(next, words, length) == 0)
                return true;
    return false;
}

static bool is_in_name(char character)
{
    return isalnum((unsigned char)character) || character == '_';
}

static bool has_name(const char *text, const char *name)
{
    for (const char *found = text; *name && (found = strstr(found, name)); found++)
        if ((found == text || !is_in_name(found[-1])) && !is_in_name(found[strlen(name)]))
            return true;
    return false;
}

// Appends a function's lines, without their comments, up to the one that closes its first brace.
static void read_body(const char *source, string_list *lines)
{
    unsigned opened = 0, closed = 0;
    while (*source && lines->count < LINE_LIMIT && (!opened || closed < opened)) {
        char *line = text_format("%.*s", (int)strcspn(source, "\n"), source);
        *(strstr(line, "//") ?: line + strlen(line)) = '\0';
        for (const char *next = line; *next; next++) {
            opened += *next == '{';
            closed += *next == '}';
        }
        *VECTOR_PUSH(lines) = line;
        source = sources_line(source, 2);
    }
}

static void weigh_body(const struct inquiry *inquiry, struct candidate *candidate,
                       const string_list *lines, const char *words)
{
    unsigned fitting = 0;
    VECTOR_EACH(line, lines) {
        fitting += has_one_of(*line, words);
        if (!candidate->signs[SIGN_NAMED] && has_name(*line, inquiry->finding->function))
            candidate->signs[SIGN_CALLS_NAMED] = 1;
    }
    candidate->signs[SIGN_BODY_FITS] = log(1 + fitting);
}

static void weigh_names(const struct inquiry *inquiry, struct candidate *candidate,
                        const char *words)
{
    const struct place *place = &candidate->place;
    candidate->signs[SIGN_NAME_FITS] = has_one_of(place->function, words);
    candidate->signs[SIGN_FILE_FITS] = has_one_of(file_base_name(place->file), words);
    candidate->signs[SIGN_IN_HEADER] = file_has_suffix(place->file, ".h");
    VECTOR_EACH(other, &inquiry->candidates)
        if (other->signs[SIGN_NAMED] && strcmp(other->place.file, place->file) == 0)
            candidate->signs[SIGN_BESIDE_NAMED] = 1;
}

void reading_accuse(struct inquiry *inquiry, struct sources *sources)
{
    const char *words = words_for(inquiry->finding->rule);
    VECTOR_EACH(candidate, &inquiry->candidates) {
        const struct source_text *file = sources_find(sources, candidate->place.file);
        string_list lines = {0};
        if (file && candidate->place.first_line)
            read_body(sources_line(text_string(&file->text), candidate->place.first_line), &lines);
        weigh_names(inquiry, candidate, words);
        weigh_body(inquiry, candidate, &lines, words);
        strings_free(&lines);
    }
}
