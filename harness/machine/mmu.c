#include "machine/mmu.h"

enum mmu_fault mmu_check_entry(const struct geometry *geometry, uint64_t entry, unsigned level)
{
    if (!(entry & ENTRY_V))
        return MMU_INVALID;
    if ((entry & (ENTRY_R | ENTRY_W)) == ENTRY_W)
        return MMU_WRITE_ONLY;
    if (entry >> ENTRY_RESERVED_SHIFT)
        return MMU_RESERVED_BITS;
    if (entry & ENTRY_RWX)
        return entry_physical(entry) & (geometry_span(geometry, level) - 1)
                   ? MMU_MISALIGNED_SUPERPAGE
                   : MMU_OK;
    if (entry & (ENTRY_A | ENTRY_D | ENTRY_U))
        return MMU_POINTER_FLAGS;
    return level == 0 ? MMU_POINTER_TOO_DEEP : MMU_OK;
}

static enum mmu_fault check_permission(const struct mmu *mmu, uint64_t entry, enum access access)
{
    if (!mmu->supervisor && !(entry & ENTRY_U))
        return MMU_NOT_USER;
    if (mmu->supervisor && entry & ENTRY_U && (!mmu->sum || access == ACCESS_FETCH))
        return MMU_USER_PAGE;
    if (entry & access || (access == ACCESS_LOAD && mmu->mxr && entry & ENTRY_X))
        return MMU_OK;
    if (access == ACCESS_LOAD)
        return MMU_NOT_READABLE;
    return access == ACCESS_STORE ? MMU_NOT_WRITABLE : MMU_NOT_EXECUTABLE;
}

static enum mmu_fault use_leaf(const struct mmu *mmu, uint64_t address, enum access access,
                               struct translation *result)
{
    uint64_t entry = result->path[result->depth - 1].entry, unused;
    enum mmu_fault fault = check_permission(mmu, entry, access);
    if (fault != MMU_OK)
        return fault;
    uint64_t missing = (ENTRY_A | (access == ACCESS_STORE ? ENTRY_D : 0)) & ~entry;
    if (missing && mmu->traps_on_clear)
        return missing & ENTRY_A ? MMU_ACCESSED_CLEAR : MMU_DIRTY_CLEAR;
    if (missing)
        result->update = entry | missing;
    uint64_t span = geometry_span(mmu->geometry, mmu->geometry->levels - result->depth);
    result->physical = entry_physical(entry) | (address & (span - 1));
    return mmu->read(mmu->context, result->physical, 0, &unused) ? MMU_OK : MMU_FRAME_MISSING;
}

static enum mmu_fault translate(const struct mmu *mmu, uint64_t address, enum access access,
                                struct translation *result)
{
    const struct geometry *geometry = mmu->geometry;
    if (geometry_canonical(geometry, address) != address)
        return MMU_NOT_CANONICAL;
    uint64_t table = mmu->root;
    for (unsigned level = geometry->levels - 1;; level--) {
        uint64_t place = table + geometry_index(geometry, address, level) * geometry->entry_bytes;
        uint64_t entry = 0;
        if (!mmu->read(mmu->context, place, geometry->entry_bytes, &entry))
            return MMU_TABLE_MISSING;
        result->path[result->depth].address = place;
        result->path[result->depth++].entry = entry;
        enum mmu_fault fault = mmu_check_entry(geometry, entry, level);
        if (fault != MMU_OK)
            return fault;
        if (entry & ENTRY_RWX)
            return use_leaf(mmu, address, access, result);
        table = entry_physical(entry);
    }
}

enum mmu_fault mmu_translate(const struct mmu *mmu, uint64_t address, enum access access,
                             struct translation *result)
{
    result->physical = result->update = result->depth = 0;
    result->fault = translate(mmu, address, access, result);
    return result->fault;
}

unsigned mmu_cause(enum mmu_fault fault, enum access access)
{
    if (fault == MMU_TABLE_MISSING || fault == MMU_FRAME_MISSING)
        return access == ACCESS_FETCH ? 1 : access == ACCESS_LOAD ? 5 : 7;
    return access == ACCESS_FETCH ? 12 : access == ACCESS_LOAD ? 13 : 15;
}

const char *mmu_reason(enum mmu_fault fault)
{
    static const char *const reasons[MMU_FAULT_COUNT] = {
        [MMU_OK] = "the access is allowed",
        [MMU_NOT_CANONICAL] = "the address is not canonical",
        [MMU_TABLE_MISSING] = "there is no memory where the table should be",
        [MMU_INVALID] = "the entry is not valid",
        [MMU_WRITE_ONLY] = "the entry has W without R",
        [MMU_RESERVED_BITS] = "the entry has reserved bits set",
        [MMU_POINTER_FLAGS] = "a pointer has A, D or U set",
        [MMU_POINTER_TOO_DEEP] = "the last level holds a pointer",
        [MMU_MISALIGNED_SUPERPAGE] = "the superpage's frame is not aligned to its size",
        [MMU_NOT_USER] = "the page is not for user mode",
        [MMU_USER_PAGE] = "the page is for user mode",
        [MMU_NOT_READABLE] = "the page is not readable",
        [MMU_NOT_WRITABLE] = "the page is not writable",
        [MMU_NOT_EXECUTABLE] = "the page is not executable",
        [MMU_ACCESSED_CLEAR] = "A is clear, and this CPU traps on that",
        [MMU_DIRTY_CLEAR] = "D is clear, and this CPU traps on that",
        [MMU_FRAME_MISSING] = "there is no memory at the translated address",
    };
    return reasons[fault];
}
