// The kernel's own table, which is checked once, after boot.
#include "check/checker.h"
#include "machine/tlb.h"

static bool report(struct checker *checker, uint64_t address, uint64_t entry, const char *what)
{
    char letters[8];
    entry_letters(entry, letters);
    evidence_begin(checker, RULE_KERNEL_MAP, 0, "%s", what);
    checker->evidence.function = "kvminit";
    return evidence_detail(checker, "the kernel's table maps 0x%lx %s onto 0x%lx", address, letters,
                           entry_physical(entry));
}

static uint64_t overlap(struct kernel_span span, uint64_t start, uint64_t size)
{
    uint64_t from = MAXIMUM(span.start, start), to = MINIMUM(span.end, start + size);
    return from < to ? to - from : 0;
}

static bool check_leaf(struct checker *checker, uint64_t address, uint64_t size, uint64_t entry)
{
    const struct kernel_profile *profile = checker->profile;
    uint64_t physical = entry_physical(entry);
    if (entry & ENTRY_U)
        return report(checker, address, entry, "opened a page of the kernel's table to user mode");
    if (entry & ENTRY_W && (entry & ENTRY_X || overlap(profile->text, physical, size)))
        return report(checker, address, entry,
                      "made the kernel's code writable, or its data executable");
    if (!profile->has.described_kernel_table)
        return true;
    if (entry & ENTRY_X && overlap(profile->text, physical, size) != size)
        return report(checker, address, entry,
                      "made something executable that is not the kernel's code");
    if (entry & ENTRY_W && overlap(profile->constants, physical, size))
        return report(checker, address, entry, "made the kernel's constants writable");
    for (unsigned i = 0; i < SPAN_LIMIT; i++)
        if (overlap(profile->reserved[i], physical, size))
            return report(checker, address, entry, "mapped memory that is reserved for firmware");
    if (!(entry & ENTRY_A) || (entry & ENTRY_W && !(entry & ENTRY_D))) {
        report(checker, address, entry,
               "left A or D clear in the kernel's table, where no handler can set it");
        checker->evidence.rule = RULE_ACCESSED_DIRTY;
        return false;
    }
    return true;
}

static bool check_table(struct checker *checker, uint64_t table, unsigned level, uint64_t base)
{
    const struct geometry *geometry = checker->machine->geometry;
    for (unsigned index = 0; index < 1U << geometry->index_bits; index++) {
        uint64_t entry = 0,
                 address =
                     geometry_canonical(geometry, base + index * geometry_span(geometry, level));
        if (!ram_load(&checker->machine->ram, table + index * geometry->entry_bytes,
                      geometry->entry_bytes, &entry))
            return report(checker, base, 0, "linked a table that is not in RAM");
        bool is_recursive = entry_is_pointer(entry) && entry_physical(entry) == table &&
                            !checker->profile->has.described_kernel_table;
        if (!(entry & ENTRY_V) || is_recursive)
            continue;
        enum mmu_fault flaw = mmu_check_entry(geometry, entry, level);
        if (flaw != MMU_OK) {
            report(checker, address, entry, "left a malformed entry");
            checker->evidence.rule = RULE_MALFORMED_ENTRY;
            return evidence_detail(checker, "%s", mmu_reason(flaw));
        }
        if (entry_is_leaf(entry)
                ? !check_leaf(checker, address, geometry_span(geometry, level), entry)
                : !check_table(checker, entry_physical(entry), level - 1, address))
            return false;
    }
    return true;
}

static enum mmu_fault translate(struct checker *checker, uint64_t address, enum access access,
                                struct translation *translation)
{
    struct mmu mmu = {.geometry = checker->machine->geometry,
                      .root = checker->profile->kernel_root,
                      .supervisor = true,
                      .read = ram_load,
                      .context = &checker->machine->ram};
    return mmu_translate(&mmu, address, access, translation);
}

static bool report_missing(struct checker *checker, uint64_t address,
                           const struct translation *translation, const char *what)
{
    evidence_begin(checker, RULE_KERNEL_MAP, 0, "%s", what);
    checker->evidence.function = "kvminit";
    return evidence_detail(checker, "at 0x%lx: %s", address,
                           translation->fault ? mmu_reason(translation->fault)
                                              : "it is mapped, but should not be so");
}

static bool check_stack(struct checker *checker, struct kernel_span stack)
{
    struct translation translation;
    for (uint64_t address = stack.start; address < stack.end; address += FRAME_SIZE)
        if (translate(checker, address, ACCESS_STORE, &translation) != MMU_OK)
            return report_missing(checker, address, &translation, "did not map a kernel stack");
    if (stack.start == stack.end ||
        translate(checker, stack.start - 1, ACCESS_STORE, &translation) != MMU_OK)
        return true;
    report_missing(checker, stack.start - 1, &translation, "left a kernel stack without a guard");
    checker->evidence.rule = RULE_GUARD;
    return false;
}

// RAM that the mode can reach must be there at its own address: all but the image can be written.
static bool check_direct_map(struct checker *checker, struct kernel_span span)
{
    const struct kernel_profile *profile = checker->profile;
    const struct geometry *geometry = checker->machine->geometry;
    uint64_t limit = geometry->mode == MODE_SV32 ? UINT64_C(1) << 32 : profile->maxva;
    for (uint64_t address = MAXIMUM(span.start, FRAME_SIZE), size;
         address < MINIMUM(span.end, limit); address += size - address % size) {
        struct translation translation;
        const struct frame *frame = ram_frame(&checker->machine->ram, address);
        enum frame_state state = frame ? frame->state : FRAME_ABSENT;
        enum access access = state == FRAME_TEXT                       ? ACCESS_FETCH
                             : overlap(profile->constants, address, 1) ? ACCESS_LOAD
                                                                       : ACCESS_STORE;
        size = FRAME_SIZE;
        if (state == FRAME_RESERVED)
            continue;
        if (translate(checker, address, access, &translation) !=
                (frame ? MMU_OK : MMU_FRAME_MISSING) ||
            translation.physical != address)
            return report_missing(checker, address, &translation,
                                  "did not map all of RAM and each device at its own address");
        size = geometry_span(geometry, geometry->levels - translation.depth);
    }
    return true;
}

bool check_kernel_table(struct checker *checker)
{
    const struct kernel_profile *profile = checker->profile;
    struct translation translation;
    if (!profile->kernel_root)
        return true;
    if (!check_table(checker, profile->kernel_root, checker->machine->geometry->levels - 1, 0))
        return false;
    if (profile->trampoline) {
        if (translate(checker, profile->trampoline, ACCESS_FETCH, &translation) != MMU_OK)
            return report_missing(checker, profile->trampoline, &translation,
                                  "did not map the trampoline");
        checker->trampoline = translation.physical;
    }
    for (unsigned i = 0; i < KERNEL_STACK_LIMIT; i++)
        if (!check_stack(checker, profile->kernel_stacks[i]))
            return false;
    for (unsigned i = 0; profile->has.described_kernel_table && i < SPAN_LIMIT; i++)
        if (!check_direct_map(checker, profile->ram[i]))
            return false;
    return check_direct_map(checker, profile->device);
}

bool check_paging_order(struct checker *checker)
{
    struct machine *machine = checker->machine;
    site_t site;
    if (tlb_paging_was_ordered(machine, &site) || !machine->strict ||
        !satp_split(machine->geometry, tlb_satp(machine)).mode)
        return true;
    evidence_begin(checker, RULE_STALE_TRANSLATION, site,
                   "turned paging on with no fence to order the stores that built the table");
    evidence_detail(
        checker, "`sfence.vma x0, x0` on hart %u, before the write to satp, would have covered it",
        machine->hart->id);
    return evidence_clue(checker, "satp set by", site);
}

// The first fetch after the write to satp is translated already.
bool check_paging_start(struct checker *checker)
{
    struct machine *machine = checker->machine;
    const struct kernel_profile *profile = checker->profile;
    struct translation translation;
    site_t site;
    tlb_paging_was_ordered(machine, &site);
    if (!tlb_selects(machine, profile->kernel_root))
        return false;
    if (translate(checker, profile->text.start, ACCESS_FETCH, &translation) != MMU_OK) {
        evidence_begin(checker, RULE_BAD_SATP, site,
                       "switched to a table that does not map the running code");
        evidence_detail(checker, "a fetch at 0x%lx faults: %s", profile->text.start,
                        mmu_reason(translation.fault));
        return evidence_clue(checker, "satp set by", site);
    }
    if (!check_paging_order(checker))
        return false;
    tlb_enter(machine, profile->kernel_root);
    if (!machine_has_incident(machine))
        return true;
    evidence_from_incident(checker);
    checker->evidence.blame = checker->evidence.blame ?: machine->incident.other;
    return false;
}
