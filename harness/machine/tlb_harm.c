// Judges what a hart may still hold against the tables as they are now.

#include "machine/satp.h"
#include "machine/tlb_state.h"

#include <stdio.h>

void tlb_describe(const struct machine *machine, unsigned hart, const struct tlb_change *change,
                  char *lines, size_t size)
{
    char address[24] = "x0", asid[24] = "x0";
    if (!tlb_needs_wide_fence(change))
        snprintf(address, sizeof address, "0x%lx", change->address);
    if (!change->global)
        snprintf(asid, sizeof asid, "ASID %u",
                 tlb_current_asid(machine, &machine->tlb->harts[hart]));
    if (change->before == change->after)
        snprintf(lines, size,
                 "hart %u may still hold the level %u entry 0x%lx for 0x%lx, which G or a pointer "
                 "with G makes valid under every ASID\n"
                 "`sfence.vma %s, x0` on that hart, after the switch, would have covered it\n",
                 hart, change->level, change->before, change->address, address);
    else
        snprintf(lines, size,
                 "hart %u may still hold the level %u entry for 0x%lx: it was 0x%lx, and became "
                 "0x%lx\n"
                 "`sfence.vma %s, %s` on that hart, after the store, would have covered it\n",
                 hart, change->level, change->address, change->before, change->after, address,
                 asid);
}

// Whether the old leaf leads somewhere that the table now does not, or allows more there. A page of
// the kernel's own that is simply gone does no harm, unless it was a device's.
static bool leaf_outlives(struct machine *machine, const struct stale *stale, uint64_t root)
{
    const struct tlb_change *change = &stale->change;
    struct mmu mmu = machine_mmu(machine, root);
    unsigned rights = entry_user_rights(change->before);
    bool is_device = !ram_frame(&machine->ram, entry_physical(change->before));
    for (uint64_t offset = 0, span; offset < stale->end - change->address;
         offset += span - (change->address + offset) % span) {
        struct translation now;
        mmu_translate(&mmu, change->address + offset, ACCESS_LOAD, &now);
        uint64_t entry = translation_entry(&now);
        span = translation_span(machine->geometry, &now);
        bool moved = entry_physical(entry) + (change->address + offset) % span !=
                     entry_physical(change->before) + offset;
        bool misleads = entry_is_leaf(entry) && (rights || !(entry & ENTRY_U));
        if (rights & ~entry_user_rights(entry) ||
            (is_device ? moved || !entry_is_leaf(entry) : moved && misleads))
            return true;
    }
    return false;
}

// A pointer that was taken out and put back is harmless, if the table stayed the same meanwhile.
static bool pointer_outlives(struct machine *machine, const struct stale *stale, uint64_t root)
{
    const struct tlb_change *change = &stale->change;
    const struct frame *frame = ram_frame(&machine->ram, entry_physical(change->before));
    struct mmu mmu = machine_mmu(machine, root);
    struct translation now;
    unsigned depth = machine->geometry->levels - change->level;
    mmu_translate(&mmu, change->address, ACCESS_LOAD, &now);
    return now.depth <= depth || !frame || frame->issued_at > stale->clock ||
           entry_physical(now.path[depth - 1].entry) != entry_physical(change->before);
}

static const char *harm_of(struct machine *machine, const struct stale *stale, uint64_t root)
{
    const struct tlb_change *change = &stale->change;
    if (entry_is_pointer(change->before))
        return pointer_outlives(machine, stale, root) ? "unlinked a table" : NULL;
    if (!entry_is_leaf(change->before) || !leaf_outlives(machine, stale, root))
        return NULL;
    return change->before == change->after ? "made a private page global"
                                           : "took a page or a permission away";
}

static void check_stale_entries(struct machine *machine, struct satp satp)
{
    struct incident *incident = &machine->incident;
    unsigned id = machine->hart->id;
    VECTOR_EACH(stale, &tlb_running(machine)->stale) {
        const struct tlb_change *change = &stale->change;
        bool applies = change->before && (stale->asid == satp.asid || change->global);
        const char *harm = applies ? harm_of(machine, stale, satp.root) : NULL;
        if (harm && incident_note(incident, INCIDENT_STALE_TRANSLATION, change->site,
                                  "%s, and no fence followed on hart %u", harm, id))
            tlb_describe(machine, id, change, incident->detail, sizeof incident->detail);
    }
}

static void check_takeover(struct machine *machine, unsigned number)
{
    struct incident *incident = &machine->incident;
    unsigned id = machine->hart->id;
    const struct asid *asid = tlb_asid(machine, id, number);
    uint64_t fenced_at = MAXIMUM(asid->fenced_at, tlb_running(machine)->now.fenced_at);
    bool noted = false;
    if (asid->earlier_root && fenced_at < asid->loaded_at)
        noted = incident_note(
            incident, INCIDENT_STALE_TRANSLATION, 0,
            "let ASID %u pass to another table while hart %u may hold entries of the one at 0x%lx",
            number, id, asid->earlier_root - 1);
    else if (fenced_at < asid->issued_at)
        noted = incident_note(incident, INCIDENT_STALE_TRANSLATION, 0,
                              "ran a new table with no fence to order the stores that built it");
    if (!noted)
        return;
    snprintf(
        incident->detail, sizeof incident->detail,
        "`sfence.vma x0, ASID %u` on hart %u, after the write to satp, would have covered it\n",
        number, id);
    incident->other_label = "satp set by";
    incident->other = asid->loaded_by;
}

bool tlb_selects(struct machine *machine, uint64_t root)
{
    const struct tlb_registers *now = &tlb_running(machine)->now;
    struct satp satp = satp_split(machine->geometry, now->satp);
    if (satp.mode && satp.root == root)
        return true;
    satp_report_wrong_table(machine, now->satp, now->ignored_satp, root, now->satp_by);
    return false;
}

void tlb_enter(struct machine *machine, uint64_t root)
{
    struct satp satp = satp_split(machine->geometry, tlb_satp(machine));
    tlb_finish_store(machine);
    if (!tlb_selects(machine, root))
        return;
    check_stale_entries(machine, satp);
    check_takeover(machine, satp.asid);
    tlb_list_global_pages(machine); // now too, in case the table is freed while it is loaded
}

void tlb_use(struct machine *machine, uint64_t address, uint64_t physical)
{
    const struct tlb_hart *hart = tlb_running(machine);
    struct incident *incident = &machine->incident;
    unsigned id = machine->hart->id;
    tlb_finish_store(machine);
    VECTOR_EACH(stale, &hart->stale) {
        const struct tlb_change *change = &stale->change;
        uint64_t offset = address - change->address;
        if (offset < stale->end - change->address && entry_is_leaf(change->before) &&
            (stale->asid == tlb_current_asid(machine, hart) || change->global) &&
            entry_physical(change->before) + offset != physical &&
            incident_note(incident, INCIDENT_STALE_TRANSLATION, change->site,
                          "moved a page that the kernel then used, with no fence on hart %u", id))
            tlb_describe(machine, id, change, incident->detail, sizeof incident->detail);
    }
}

void tlb_use_stack(struct machine *machine, uint64_t address)
{
    struct satp satp = satp_split(machine->geometry, tlb_satp(machine));
    const struct asid *asid = satp.mode ? tlb_asid(machine, machine->hart->id, satp.asid) : NULL;
    if (asid && asid->earlier_root && machine->ram.epoch != EPOCH_TRIAL &&
        machine_frame_at(machine, asid->earlier_root - 1, address) !=
            machine_frame_at(machine, satp.root, address))
        check_takeover(machine, satp.asid);
}

const struct tlb_change *tlb_spurious_fault(struct machine *machine, uint64_t address,
                                            enum access access)
{
    const struct tlb_hart *hart = tlb_running(machine);
    unsigned asid = tlb_current_asid(machine, hart);
    uint64_t marks = !machine->strict ? 0 : ENTRY_A | (access == ACCESS_STORE ? ENTRY_D : 0);
    if (machine->ram.epoch == EPOCH_TRIAL) // fences have no effect in a trial
        return NULL;
    tlb_finish_store(machine);
    VECTOR_EACH(stale, &hart->stale) {
        const struct tlb_change *change = &stale->change;
        if ((stale->asid == asid || change->global) &&
            address - change->address < stale->end - change->address &&
            !entry_is_pointer(change->before) &&
            (!(entry_user_rights(change->before) & access) || marks & ~change->before))
            return change;
    }
    return NULL;
}
