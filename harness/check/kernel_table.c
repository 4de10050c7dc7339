// The kernel's own table, which is checked once, after boot.
#include "check/check.h"

static bool report(uint64_t address, uint64_t entry, const char *what)
{
    char letters[8];
    entry_letters(entry, letters);
    evidence_begin(RULE_KERNEL_MAP, 0, "%s", what);
    evidence.function = "kvminit";
    return evidence_detail("the kernel's table maps 0x%lx %s onto 0x%lx", address, letters,
                           entry_physical(entry));
}

static uint64_t overlap(struct kernel_span span, uint64_t start, uint64_t size)
{
    uint64_t from = MAXIMUM(span.start, start), to = MINIMUM(span.end, start + size);
    return from < to ? to - from : 0;
}

static bool check_leaf(uint64_t address, uint64_t size, uint64_t entry)
{
    const struct kernel_profile *profile = world.profile;
    uint64_t physical = entry_physical(entry);
    if (entry & ENTRY_U)
        return report(address, entry, "opened a page of the kernel's table to user mode");
    if (entry & ENTRY_W && (entry & ENTRY_X || overlap(profile->text, physical, size)))
        return report(address, entry, "made the kernel's code writable, or its data executable");
    if (!profile->exact)
        return true;
    if (entry & ENTRY_X && overlap(profile->text, physical, size) != size)
        return report(address, entry, "made something executable that is not the kernel's code");
    if (entry & ENTRY_W && overlap(profile->constants, physical, size))
        return report(address, entry, "made the kernel's constants writable");
    for (unsigned i = 0; i < SPAN_LIMIT; i++)
        if (overlap(profile->reserved[i], physical, size))
            return report(address, entry, "mapped memory that is reserved for firmware");
    if (!(entry & ENTRY_A) || (entry & ENTRY_W && !(entry & ENTRY_D))) {
        report(address, entry,
               "left A or D clear in the kernel's table, where no handler can set it");
        evidence.rule = RULE_ACCESSED_DIRTY;
        return false;
    }
    return true;
}

static bool check_table(uint64_t table, unsigned level, uint64_t base)
{
    const struct geometry *geometry = world.geometry;
    for (unsigned index = 0; index < 1U << geometry->index_bits; index++) {
        uint64_t entry = 0,
                 address =
                     geometry_canonical(geometry, base + index * geometry_span(geometry, level));
        if (!ram_load(NULL, table + index * geometry->entry_bytes, geometry->entry_bytes, &entry))
            return report(base, 0, "linked a table that is not in RAM");
        if (!(entry & ENTRY_V))
            continue;
        enum mmu_fault flaw = mmu_check_entry(geometry, entry, level);
        if (flaw != MMU_OK) {
            report(address, entry, "left a malformed entry");
            evidence.rule = RULE_MALFORMED_ENTRY;
            return evidence_detail("%s", mmu_reason(flaw));
        }
        if (entry_is_leaf(entry) ? !check_leaf(address, geometry_span(geometry, level), entry)
                                 : !check_table(entry_physical(entry), level - 1, address))
            return false;
    }
    return true;
}

static enum mmu_fault translate(uint64_t address, enum access access,
                                struct translation *translation)
{
    struct mmu mmu = {.geometry = world.geometry,
                      .root = world.profile->kernel_root,
                      .supervisor = true,
                      .read = ram_load};
    return mmu_translate(&mmu, address, access, translation);
}

static bool report_missing(uint64_t address, const struct translation *translation,
                           const char *what)
{
    evidence_begin(RULE_KERNEL_MAP, 0, "%s", what);
    evidence.function = "kvminit";
    return evidence_detail("at 0x%lx: %s", address,
                           translation->fault ? mmu_reason(translation->fault)
                                              : "it is mapped, but should not be so");
}

static bool check_stack(struct kernel_span stack)
{
    struct translation translation;
    for (uint64_t address = stack.start; address < stack.end; address += FRAME_SIZE)
        if (translate(address, ACCESS_STORE, &translation) != MMU_OK)
            return report_missing(address, &translation, "did not map a kernel stack");
    if (stack.start == stack.end ||
        translate(stack.start - 1, ACCESS_STORE, &translation) != MMU_OK)
        return true;
    report_missing(stack.start - 1, &translation, "left a kernel stack without a guard");
    evidence.rule = RULE_GUARD;
    return false;
}

// RAM that the mode can reach must be there at its own address: all but the image can be written.
static bool check_direct_map(struct kernel_span span)
{
    const struct kernel_profile *profile = world.profile;
    const struct geometry *geometry = world.geometry;
    uint64_t limit = geometry->mode == MODE_SV32 ? UINT64_C(1) << 32 : profile->maxva;
    for (uint64_t address = MAXIMUM(span.start, FRAME_SIZE), size;
         address < MINIMUM(span.end, limit); address += size - address % size) {
        struct translation translation;
        const struct frame *frame = ram_frame(address);
        enum frame_state state = frame ? frame->state : FRAME_ABSENT;
        enum access access = state == FRAME_TEXT                       ? ACCESS_FETCH
                             : overlap(profile->constants, address, 1) ? ACCESS_LOAD
                                                                       : ACCESS_STORE;
        size = FRAME_SIZE;
        if (state == FRAME_RESERVED)
            continue;
        if (translate(address, access, &translation) != (frame ? MMU_OK : MMU_FRAME_MISSING) ||
            translation.physical != address)
            return report_missing(address, &translation,
                                  "did not map all of RAM and each device at its own address");
        size = geometry_span(geometry, geometry->levels - translation.depth);
    }
    return true;
}

bool check_kernel_table(void)
{
    const struct kernel_profile *profile = world.profile;
    struct translation translation;
    if (!profile->kernel_root)
        return true;
    if (!check_table(profile->kernel_root, world.geometry->levels - 1, 0))
        return false;
    if (profile->trampoline) {
        if (translate(profile->trampoline, ACCESS_FETCH, &translation) != MMU_OK)
            return report_missing(profile->trampoline, &translation, "did not map the trampoline");
        world.trampoline = translation.physical;
    }
    for (unsigned i = 0; i < KERNEL_STACK_LIMIT; i++)
        if (!check_stack(profile->kernel_stacks[i]))
            return false;
    for (unsigned i = 0; profile->exact && i < SPAN_LIMIT; i++)
        if (!check_direct_map(profile->ram[i]))
            return false;
    return check_direct_map(profile->device);
}
