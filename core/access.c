// Accesses to user memory: by the process, through faults, and by the kernel, through copies.
#include "kalloc.h"
#include "mmap.h"
#include "tlb.h"
#include "vm.h"

static paddr_t physical_at(const struct slot *slot, uaddr_t address)
{
    return paddr_add(pte_address(slot_read(slot)), address.value - slot->start.value);
}

// What the process may do, once any pending copy is made.
static unsigned rights_of(pte_t entry)
{
    if (!(entry & PTE_U))
        return 0;
    return (entry & PTE_RWX) | (entry & PTE_COW ? PTE_W : 0);
}

// Gives the page a frame that no one else maps, with its full rights. `slot` is where it is now.
static enum vm_status make_private(struct table *table, struct slot *slot, uaddr_t page)
{
    pte_t entry = slot_read(slot);
    paddr_t old = entry & PTE_V ? physical_at(slot, page) : paddr(0);
    bool keeps_frame = old.value && !kshared(old);
    paddr_t frame = keeps_frame ? old : kalloc();
    if (!frame.value)
        return VM_NO_MEMORY;
    if (slot->level > 0 && split_edges(table, page.value, page.value + PAGE_SIZE) != VM_OK) {
        if (!keeps_frame)
            kfree(frame);
        return VM_NO_MEMORY;
    }
    if (!old.value)
        memset(frame_pointer(frame), 0, PAGE_SIZE);
    else if (!keeps_frame)
        memcpy(frame_pointer(frame), frame_pointer(old), PAGE_SIZE);
    *slot = walk(table, page);
    slot_replace(table, slot, pte_leaf(frame, rights_of(entry) | PTE_U | PTE_OWNED));
    return VM_OK;
}

// Makes the access possible if the process is entitled to it, and finds the leaf that allows it.
static enum vm_status prepare(struct table *table, uaddr_t address, unsigned access,
                              struct slot *slot)
{
    if (address.value >= table->limit)
        return VM_BAD_ADDRESS;
    *slot = walk(table, address);
    pte_t entry = slot_read(slot);
    if (!(rights_of(entry) & access))
        return VM_BAD_ADDRESS;
    if (!(entry & (PTE_V | PTE_OWNED)))
        return mapping_fill(table, slot, uaddr(page_down(address.value)));
    if (entry & PTE_V && entry & access)
        return VM_OK;
    return make_private(table, slot, uaddr(page_down(address.value)));
}

enum vm_status uvmfault(struct table *table, uaddr_t address, unsigned access)
{
    struct slot slot;
    enum vm_status status = prepare(table, address, access, &slot);
    if (status == VM_OK)
        tlb_fence_page_here(table, address); // this hart may still hold the entry that faulted
    return status;
}

paddr_t walkaddr(const struct table *table, uaddr_t address)
{
    if (address.value >= table->limit)
        return paddr(0);
    struct slot slot = walk(table, address);
    pte_t entry = slot_read(&slot);
    return entry & PTE_V && entry & PTE_U ? physical_at(&slot, address) : paddr(0);
}

// The part of a user range that lies in its first page, as the kernel sees it.
struct piece {
    char *bytes;
    uint64_t length;
};

static enum vm_status first_piece(struct table *table, uaddr_t address, uint64_t length,
                                  unsigned access, struct piece *piece)
{
    struct slot slot;
    enum vm_status status = prepare(table, address, access, &slot);
    if (status != VM_OK)
        return status;
    if (!(slot_read(&slot) & PTE_OWNED) && !mappings_cover(table->mappings, address))
        return VM_BAD_ADDRESS; // it may be a device, which the kernel's table need not map
    piece->bytes = frame_pointer(physical_at(&slot, address));
    piece->length = smaller(length, PAGE_SIZE - page_offset(address.value));
    return VM_OK;
}

enum vm_status copyout(struct table *table, uaddr_t to, const void *from, uint64_t length)
{
    struct piece piece;
    for (uint64_t done = 0; done < length; done += piece.length) {
        enum vm_status status =
            first_piece(table, uaddr_add(to, done), length - done, PTE_W, &piece);
        if (status != VM_OK)
            return status;
        memcpy(piece.bytes, (const char *)from + done, piece.length);
    }
    return VM_OK;
}

enum vm_status copyin(struct table *table, void *to, uaddr_t from, uint64_t length)
{
    struct piece piece;
    for (uint64_t done = 0; done < length; done += piece.length) {
        enum vm_status status =
            first_piece(table, uaddr_add(from, done), length - done, PTE_R, &piece);
        if (status != VM_OK)
            return status;
        memcpy((char *)to + done, piece.bytes, piece.length);
    }
    return VM_OK;
}

enum vm_status copyinstr(struct table *table, char *to, uaddr_t from, uint64_t limit)
{
    struct piece piece;
    for (uint64_t done = 0; done < limit; done += piece.length) {
        enum vm_status status =
            first_piece(table, uaddr_add(from, done), limit - done, PTE_R, &piece);
        if (status != VM_OK)
            return status;
        uint64_t length = 0;
        while (length < piece.length && piece.bytes[length])
            length++;
        memcpy(to + done, piece.bytes, smaller(length + 1, piece.length));
        if (length < piece.length)
            return VM_OK;
    }
    return VM_TOO_LONG;
}
