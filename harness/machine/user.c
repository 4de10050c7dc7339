#include "machine/user.h"

#include <string.h>

static void check_code(struct machine *machine, struct user_access *access, uint64_t physical)
{
    struct frame *frame = ram_frame(&machine->ram, physical);
    uint64_t written_at = machine->concurrent ? 0 : frame->written_at; // it may be a rival's store
    uint64_t filled_at =
        frame->just_issued ? MAXIMUM(frame->issued_at, written_at) : frame->filled_at;
    if (machine->strict && !tlb_code_is_fresh(machine, filled_at))
        access->stale_code = frame;
}

static void carry_out(struct machine *machine, struct user_access *access,
                      const struct translation *translation)
{
    struct ram *ram = &machine->ram;
    struct frame *frame = ram_frame(ram, translation->physical);
    size_t offset = frame_offset(translation->physical);
    machine_update_entry(machine, translation);
    if (access->kind == ACCESS_LOAD)
        access->byte = ram_read(ram, frame, lines_of(offset, 1))[offset];
    else if (access->kind == ACCESS_STORE)
        ram_write(ram, frame, lines_of(offset, 1))[offset] = access->byte;
}

bool user_access_try(struct machine *machine, struct user_access *access)
{
    struct mmu mmu = machine_mmu(machine, access->root);
    struct translation translation;
    access->fault = mmu_translate(&mmu, access->address, access->kind, &translation);
    const struct tlb_change *stale =
        access->fault || machine->refills
            ? NULL
            : tlb_spurious_fault(machine, access->address, access->kind);
    access->spurious = stale;
    if (stale)
        access->stale = *stale;
    access->done = !stale && access->fault == MMU_OK;
    access->faults += !access->done;
    // A hart that may take a spurious fault may also take none, and run the code at once.
    if (access->kind == ACCESS_FETCH && access->fault == MMU_OK && !access->forbidden)
        check_code(machine, access, translation.physical);
    // A forbidden access that can succeed is a finding already. Doing it would only add damage.
    if (access->done && !access->forbidden)
        carry_out(machine, access, &translation);
    return access->done;
}

// A kernel that swaps may rely on D to know which pages to write out.
static void mark_as_stored(struct machine *machine, uint64_t root, uint64_t address)
{
    struct mmu mmu = machine_mmu(machine, root);
    struct translation translation;
    if (mmu_translate(&mmu, address, ACCESS_STORE, &translation) == MMU_OK)
        machine_update_entry(machine, &translation);
}

void user_write(struct machine *machine, uint64_t root, uint64_t address, const void *bytes,
                size_t length)
{
    const uint8_t *next = bytes;
    for (size_t part; length; address += part, next += part, length -= part) {
        struct frame *frame = machine_frame_at(machine, root, address);
        size_t offset = frame_offset(address);
        part = MINIMUM(length, FRAME_SIZE - offset);
        mark_as_stored(machine, root, address);
        if (frame && (frame->state != FRAME_FREE || !machine->pool.tracks_frames))
            memcpy(ram_write(&machine->ram, frame, lines_of(offset, part)) + offset, next, part);
    }
}

bool user_read(struct machine *machine, uint64_t root, uint64_t address, void *bytes, size_t length)
{
    uint8_t *next = bytes;
    for (size_t part; length; address += part, next += part, length -= part) {
        struct frame *frame = machine_frame_at(machine, root, address);
        size_t offset = frame_offset(address);
        part = MINIMUM(length, FRAME_SIZE - offset);
        if (!frame)
            return false;
        memcpy(next, ram_read(&machine->ram, frame, lines_of(offset, part)) + offset, part);
    }
    return true;
}
