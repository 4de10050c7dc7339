#include "check/evidence.h"

#include "check/checker.h"

#include <stdio.h>
#include <string.h>

bool evidence_begin(struct checker *checker, enum rule rule, site_t blame, const char *format, ...)
{
    struct evidence *evidence = &checker->evidence;
    evidence->accepting = !evidence->found;
    if (!evidence->accepting)
        return false;
    evidence->found = true;
    evidence->rule = rule;
    evidence->blame = blame;
    evidence->function = NULL;
    evidence->detail[0] = '\0';
    evidence->clue_count = evidence->walk_count = 0;
    evidence->may_stem_from_failure = false;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(evidence->what, sizeof evidence->what, format, arguments);
    va_end(arguments);
    return false;
}

bool evidence_detail(struct checker *checker, const char *format, ...)
{
    struct evidence *evidence = &checker->evidence;
    char line[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    size_t used = strlen(evidence->detail);
    if (evidence->accepting && used + strlen(line) + 1 < sizeof evidence->detail)
        snprintf(evidence->detail + used, sizeof evidence->detail - used, "%s\n", line);
    return false;
}

bool evidence_clue(struct checker *checker, const char *label, site_t site)
{
    struct evidence *evidence = &checker->evidence;
    if (evidence->accepting && label && site && evidence->clue_count < CLUE_LIMIT) {
        evidence->clues[evidence->clue_count].label = label;
        evidence->clues[evidence->clue_count++].site = site;
    }
    return false;
}

bool evidence_history(struct checker *checker, const struct frame *frame)
{
    if (frame->state == FRAME_FREE)
        evidence_clue(checker, "freed by", frame->freed_by);
    return evidence_clue(checker, "allocated by", frame->issued_by);
}

// Under the other rules, a walk only shows the way to a frame, and its entries may well be right.
static bool is_wrong_entry(enum rule rule, uint64_t entry)
{
    if (rule == RULE_SHARED_FRAME || rule == RULE_KERNEL_FRAME)
        return entry & (rule == RULE_SHARED_FRAME ? ENTRY_W : ENTRY_U);
    return rule == RULE_WRONG_MAPPING || rule == RULE_EXCESS_PERMISSION ||
           rule == RULE_MAPPED_AFTER_FREE || rule == RULE_ACCESSED_DIRTY ||
           (rule >= RULE_MALFORMED_ENTRY && rule <= RULE_KERNEL_MAP);
}

// NULL if there is no room for another.
static struct picture_walk *add_walk(struct checker *checker, const char *space, uint64_t root,
                                     uint64_t address)
{
    struct evidence *evidence = &checker->evidence;
    if (!evidence->accepting || evidence->walk_count == PICTURE_WALKS)
        return NULL;
    struct mmu mmu = machine_mmu(checker->machine, root);
    struct translation translation;
    mmu_translate(&mmu, address, ACCESS_LOAD, &translation);

    struct picture_walk *walk = &evidence->walks[evidence->walk_count++];
    *walk = (struct picture_walk){.address = address, .depth = translation.depth};
    snprintf(walk->space, sizeof walk->space, "%s", space);
    for (unsigned i = 0; i < translation.depth; i++) {
        unsigned level = checker->machine->geometry->levels - 1 - i;
        uint64_t entry = translation.path[i].entry,
                 span = geometry_span(checker->machine->geometry, level);
        walk->entries[i] = (struct picture_entry){
            frame_down(translation.path[i].address), level,
            geometry_index(checker->machine->geometry, address, level), entry,
            i + 1 == translation.depth && is_wrong_entry(evidence->rule, entry)};
        walk->mapped = entry_is_leaf(entry);
        walk->frame = walk->mapped ? entry_physical(entry) + frame_down(address % span) : 0;
    }
    return walk;
}

bool evidence_walk(struct checker *checker, const struct table *table, uint64_t address)
{
    if (table->space)
        add_walk(checker, TABLE_NAME(table), table->root, address);
    return false;
}

// The table is none of the model's, so the reader is shown each entry on the way.
static void tell_walk(struct checker *checker, struct incident_walk at)
{
    struct picture_walk *walk = add_walk(checker, "satp", at.root, at.address);
    for (unsigned i = 0; walk && i < walk->depth; i++) {
        struct picture_entry *entry = &walk->entries[i];
        char letters[8];
        entry_letters(entry->value, letters);
        entry->offending = i + 1 == walk->depth;
        evidence_detail(checker, "level %u: entry %u of the table at 0x%lx is 0x%lx (%s)%s",
                        entry->level, entry->index, entry->table, entry->value,
                        entry_is_pointer(entry->value) ? "a table"
                        : entry->value & ENTRY_V       ? letters
                                                       : "not valid",
                        entry->offending ? "  <- at fault" : "");
    }
}

bool evidence_from_incident(struct checker *checker)
{
    struct evidence *evidence = &checker->evidence;
    static const struct {
        enum rule rule;
        const char *label;
    } kinds[INCIDENT_COUNT] = {
        [INCIDENT_PANIC] = {RULE_PANIC, "panicked in"},
        [INCIDENT_WILD_ACCESS] = {RULE_WILD_ACCESS, "touched by"},
        [INCIDENT_ENDLESS_LOOP] = {RULE_ENDLESS_LOOP, "stopped in"},
        [INCIDENT_DEADLOCK] = {RULE_DEADLOCK, "waiting in"},
        [INCIDENT_LOCK_MISUSE] = {RULE_LOCK_MISUSE, "lock used by"},
        [INCIDENT_USE_AFTER_FREE] = {RULE_USE_AFTER_FREE, "touched by"},
        [INCIDENT_FREED_TWICE] = {RULE_FREED_TWICE, "freed again by"},
        [INCIDENT_ISSUED_TWICE] = {RULE_ISSUED_TWICE, NULL},
        [INCIDENT_OUTSIDE_RAM] = {RULE_OUTSIDE_RAM, "touched by"},
        [INCIDENT_WITHHELD] = {RULE_REFUSED, NULL},
        [INCIDENT_STALE_TRANSLATION] = {RULE_STALE_TRANSLATION, "changed by"},
        [INCIDENT_BAD_SATP] = {RULE_BAD_SATP, "satp set by"},
        [INCIDENT_UNAWAITED_FENCE] = {RULE_UNAWAITED_FENCE, "asked by"},
        [INCIDENT_STACK_OVERFLOW] = {RULE_STACK_OVERFLOW, "overflowed in"},
        [INCIDENT_ENDLESS_SLEEP] = {RULE_ENDLESS_SLEEP, "went to sleep in"},
        [INCIDENT_CHANGED_REGISTER] = {RULE_CHANGED_REGISTER, "returned by"},
        [INCIDENT_KERNEL_VALUE] = {RULE_KERNEL_VALUE, "returned by"},
        [INCIDENT_MALFORMED_ENTRY] = {RULE_MALFORMED_ENTRY, "written by"},
        [INCIDENT_KERNEL_FRAME] = {RULE_KERNEL_FRAME, "mapped by"},
        [INCIDENT_WRITABLE_CODE] = {RULE_KERNEL_MAP, "mapped by"},
        [INCIDENT_ACCESSED_DIRTY] = {RULE_ACCESSED_DIRTY, "mapped by"},
        [INCIDENT_STALE_INSTRUCTION] = {RULE_STALE_INSTRUCTION, "written by"},
        [INCIDENT_FIRST_ACCESS] = {RULE_DENIED_ACCESS, "mapped by"},
        [INCIDENT_NO_PMP] = {RULE_NO_PMP, "left machine mode in"},
        [INCIDENT_OBJECT_OVERRUN] = {RULE_HEAP_OVERRUN, "touched by"},
        [INCIDENT_OBJECT_USED_AFTER_FREE] = {RULE_HEAP_USE_AFTER_FREE, "touched by"},
        [INCIDENT_OBJECT_FREED_TWICE] = {RULE_HEAP_FREED_TWICE, "freed again by"},
        [INCIDENT_OBJECT_LOST] = {RULE_HEAP_LEAK, "allocated by"},
    };
    const struct incident *incident = &checker->machine->incident;
    if (evidence->found)
        return false;
    enum rule rule = kinds[incident->kind].rule;
    evidence_begin(checker, rule, incident->site, "%s", incident->what);
    snprintf(evidence->detail, sizeof evidence->detail, "%s", incident->detail);
    if (rule == RULE_STALE_TRANSLATION || rule == RULE_BAD_SATP)
        evidence->function = checker->profile->switch_function;
    else if (rule == RULE_ISSUED_TWICE || rule == RULE_OUTSIDE_RAM || rule == RULE_REFUSED)
        evidence->function = checker_function(checker, OP_KALLOC);
    if (incident->walk.root)
        tell_walk(checker, incident->walk);
    evidence_clue(checker, kinds[incident->kind].label, incident->site);
    evidence_clue(checker, incident->other_label, incident->other);
    return evidence_clue(checker, incident->third_label, incident->third);
}
