// The rules, and what is known when one is broken. docs/rules.md explains each.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum rule {
    RULE_UNEXPECTED,
    RULE_REFUSED,
    RULE_ACCEPTED,
    RULE_WRONG_VALUE,
    RULE_WRONG_BYTES,
    RULE_NOT_ZEROED,
    RULE_WRONG_MAPPING,
    RULE_ARGUMENTS,
    RULE_EXCESS_PERMISSION,
    RULE_FORBIDDEN_ACCESS,
    RULE_DENIED_ACCESS,
    RULE_FAULT_LOOP,
    RULE_SHARED_WRITE,
    RULE_SHARED_FRAME,
    RULE_KERNEL_FRAME,
    RULE_LEAK,
    RULE_ISSUED_TWICE,
    RULE_FREED_TWICE,
    RULE_USE_AFTER_FREE,
    RULE_MAPPED_AFTER_FREE,
    RULE_OUTSIDE_RAM,
    RULE_MALFORMED_ENTRY,
    RULE_LINKED_TWICE,
    RULE_SMALL_PAGES,
    RULE_TRAP_PAGES,
    RULE_GUARD,
    RULE_KERNEL_MAP,
    RULE_PARTIAL_EFFECT,
    RULE_PANIC,
    RULE_WILD_ACCESS,
    RULE_ENDLESS_LOOP,
    RULE_DEADLOCK,
    RULE_LOCK_MISUSE,
    RULE_STALE_TRANSLATION,
    RULE_STALE_INSTRUCTION,
    RULE_ACCESSED_DIRTY,
    RULE_BAD_SATP,
    RULE_UNAWAITED_FENCE,
    RULE_STACK_OVERFLOW,
    RULE_ENDLESS_SLEEP,
    RULE_CHANGED_REGISTER,
    RULE_KERNEL_VALUE,
    RULE_OVERLAP,
    RULE_FILE_BYTES,
    RULE_FILE_LEAK,
    RULE_SWAP_LEAK,
    RULE_NO_PMP,
    RULE_HEAP_OVERRUN,
    RULE_HEAP_USE_AFTER_FREE,
    RULE_HEAP_FREED_TWICE,
    RULE_HEAP_LEAK,
    RULE_COUNT
};

// The stable name, such as "frames/leak".
const char *rule_name(enum rule rule);

enum {
    NAME_LIMIT = 64,
    CLUE_LIMIT = 8,
    SUSPECT_LIMIT = 3,
    PICTURE_WALKS = 2,
    PICTURE_LEVELS = 5,
};

// A line of the kernel's source: "written by    copyout   kernel/vm.c:371".
struct clue {
    const char *label;
    char function[NAME_LIMIT];
    char file[256]; // as the compiler was given it: relative to the kernel's folder
    unsigned line;
};

// The way from one space's root to an address, for drawing.
struct picture_walk {
    char space[8]; // "p1"
    uint64_t address;
    unsigned depth;
    struct picture_entry {
        uint64_t table; // physical address
        unsigned level, index;
        uint64_t value;
        bool offending;
    } entries[PICTURE_LEVELS];
    bool mapped;
    uint64_t frame;
};

struct finding {
    enum rule rule;
    size_t step;      // the index of the step that broke it
    char title[256];  // one line, after the rule's name
    char detail[768]; // lines that end with a newline; may be empty

    // Equal for findings that probably have one cause. The fuzzer uses it to pass over repeats.
    uint64_t signature;

    // The rest is filled only for `run_request.describe`, which also sharpens the signature.
    char function[NAME_LIMIT];       // the guilty one; with the rule, it identifies the finding
    bool needs_race, needs_shortage; // it goes away without the switches, or the failed allocations
    unsigned clue_count, walk_count;
    struct clue clues[CLUE_LIMIT];
    struct picture_walk walks[PICTURE_WALKS];

    // Only run_find_suspects fills these, likeliest first. A label says what speaks against the
    // line, and may be NULL.
    unsigned suspect_count;
    struct clue suspects[SUSPECT_LIMIT];
};
