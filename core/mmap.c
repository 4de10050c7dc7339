// The table holds each page's permissions, as it does for the heap. The list here says only where a
// page's contents come from.
#include "mmap.h"

#include "kalloc.h"

struct vm_mapping {
    uint64_t start, end;
    struct vm_file *file; // NULL for private zeroes
    uint64_t offset;      // of `start` in the file
    bool shared;
    bool read_only; // it is shared, and its file must not be written
};

// It fills a frame, which a space has for as long as it has any mapping.
struct mapping_list {
    unsigned count;
    struct vm_mapping items[MAPPING_LIMIT + 2]; // in no order; munmap adds before it removes
};

_Static_assert(sizeof(struct mapping_list) <= PAGE_SIZE, "the list must fit in a frame");

static bool overlaps(const struct vm_mapping *mapping, uint64_t from, uint64_t to)
{
    return mapping->start < to && from < mapping->end;
}

// Any one that overlaps the range, or NULL.
static const struct vm_mapping *find(paddr_t frame, uint64_t from, uint64_t to)
{
    const struct mapping_list *list = frame.value ? frame_pointer(frame) : NULL;
    for (unsigned i = 0; list && i < list->count; i++)
        if (overlaps(&list->items[i], from, to))
            return &list->items[i];
    return NULL;
}

static bool is_full(paddr_t frame)
{
    return frame.value && ((struct mapping_list *)frame_pointer(frame))->count == MAPPING_LIMIT;
}

static uint64_t offset_of(const struct vm_mapping *mapping, uint64_t address)
{
    return mapping->offset + (address - mapping->start);
}

static paddr_t list_create(void)
{
    paddr_t frame = kalloc();
    if (frame.value)
        ((struct mapping_list *)frame_pointer(frame))->count = 0;
    return frame;
}

// Adds the part of a mapping that lies in [from, to).
static void list_add(struct mapping_list *list, const struct vm_mapping *whole, uint64_t from,
                     uint64_t to)
{
    struct vm_mapping *part = &list->items[list->count++];
    *part = *whole;
    part->start = from;
    part->end = to;
    part->offset = offset_of(whole, from);
    if (part->file)
        vm_file_attach(part->file);
}

// Takes [from, to) out of every mapping. No hart can store there any more.
static void list_remove(struct mapping_list *list, uint64_t from, uint64_t to)
{
    for (unsigned i = list->count; i-- > 0;) {
        struct vm_mapping *mapping = &list->items[i];
        if (!overlaps(mapping, from, to))
            continue;
        if (mapping->shared && !mapping->read_only)
            vm_file_write_back(mapping->file, offset_of(mapping, larger(from, mapping->start)),
                               offset_of(mapping, smaller(to, mapping->end)));
        if (mapping->start < from)
            list_add(list, mapping, mapping->start, from);
        if (to < mapping->end)
            list_add(list, mapping, to, mapping->end);
        if (mapping->file)
            vm_file_detach(mapping->file);
        *mapping = list->items[--list->count];
    }
}

// The start of the highest free range of this size, or 0.
static uint64_t find_gap(const struct space *space, uint64_t size)
{
    for (uint64_t top = MAPPING_TOP.value; top > page_up(space->end.value) + size;) {
        const struct vm_mapping *obstacle = find(space->table.mappings, top - size, top);
        if (!obstacle)
            return top - size;
        top = obstacle->start;
    }
    return 0;
}

static bool is_page_range(uint64_t start, uint64_t size)
{
    return size && !page_offset(start) && start <= paging.maxva && size <= paging.maxva - start;
}

// All or nothing.
static enum vm_status add_mapping(struct table *table, struct vm_mapping mapping,
                                  unsigned permissions)
{
    paddr_t list = table->mappings.value ? table->mappings : list_create();
    if (!list.value)
        return VM_NO_MEMORY;
    bool needs_file = mapping.shared && !mapping.file;
    if (needs_file)
        mapping.file = vm_file_create_anonymous();
    enum vm_status status =
        needs_file && !mapping.file
            ? VM_NO_MEMORY
            : put_placeholders(table, mapping.start, mapping.end, permissions, !mapping.file);
    if (status == VM_OK) {
        list_add(frame_pointer(list), &mapping, mapping.start, mapping.end);
        table->mappings = list;
        return VM_OK;
    }
    if (needs_file && mapping.file)
        mapping.file->operations->release(mapping.file);
    if (!table->mappings.value)
        kfree(list);
    return status;
}

enum vm_status space_mmap(struct space *space, const struct mapping_request *request,
                          uaddr_t *address)
{
    if (!is_page_range(request->offset, request->size) ||
        (request->permissions && !permissions_are_valid(request->permissions)))
        return VM_INVALID;
    struct vm_mapping mapping = {
        .file = request->file,
        .offset = request->file ? request->offset : 0,
        .shared = request->shared,
        .read_only = request->shared && request->file && request->read_only,
    };
    if (mapping.read_only && request->permissions & PTE_W)
        return VM_DENIED;
    mapping.start = find_gap(space, page_up(request->size));
    mapping.end = mapping.start + page_up(request->size);
    if (!mapping.start || is_full(space->table.mappings))
        return VM_NO_ROOM;
    enum vm_status status = add_mapping(&space->table, mapping, request->permissions);
    if (status == VM_OK)
        *address = uaddr(mapping.start);
    return status;
}

enum vm_status space_munmap(struct space *space, uaddr_t address, uint64_t size)
{
    if (!is_page_range(address.value, size))
        return VM_INVALID;
    struct table *table = &space->table;
    uint64_t from = larger(address.value, page_up(space->end.value));
    uint64_t to = smaller(address.value + page_up(size), MAPPING_TOP.value);
    const struct vm_mapping *mapping = from < to ? find(table->mappings, from, to) : NULL;
    if (!mapping)
        return VM_OK;
    if (mapping->start < from && to < mapping->end && is_full(table->mappings))
        return VM_NO_ROOM;
    enum vm_status status = uvmunmap(table, uaddr(from), (to - from) >> PAGE_SHIFT);
    if (status != VM_OK)
        return status;
    struct mapping_list *list = frame_pointer(table->mappings);
    list_remove(list, from, to);
    if (list->count == 0) {
        kfree(table->mappings);
        table->mappings = paddr(0);
    }
    return VM_OK;
}

// The tables come first, since a shared frame cannot be taken back once other spaces can find it.
enum vm_status mapping_fill(struct table *table, struct slot *slot, uaddr_t page)
{
    const struct vm_mapping *mapping = find(table->mappings, page.value, page.value + PAGE_SIZE);
    struct split split;
    if (split_prepare(table, page.value, page.value + PAGE_SIZE, &split) != VM_OK)
        return VM_NO_MEMORY;
    uint64_t offset = offset_of(mapping, page.value);
    paddr_t frame = mapping->shared ? vm_file_shared_page(mapping->file, offset)
                                    : vm_file_copy_page(mapping->file, offset);
    if (!frame.value) {
        split_cancel(&split);
        return VM_NO_MEMORY;
    }
    split_commit(table, &split);
    *slot = walk(table, page);
    slot_replace(table, slot, pte_leaf(frame, slot_read(slot) | (mapping->shared ? 0 : PTE_OWNED)));
    return VM_OK;
}

bool mappings_cover(paddr_t list, uaddr_t address)
{
    return find(list, address.value, address.value + 1);
}

bool mappings_forbid_writing(paddr_t list, uint64_t from, uint64_t to)
{
    const struct mapping_list *mappings = list.value ? frame_pointer(list) : NULL;
    for (unsigned i = 0; mappings && from < to && i < mappings->count; i++)
        if (mappings->items[i].read_only && overlaps(&mappings->items[i], from, to))
            return true;
    return false;
}

paddr_t mappings_copy(paddr_t list)
{
    const struct mapping_list *original = frame_pointer(list);
    paddr_t copy = list_create();
    for (unsigned i = 0; copy.value && i < original->count; i++) {
        const struct vm_mapping *mapping = &original->items[i];
        list_add(frame_pointer(copy), mapping, mapping->start, mapping->end);
    }
    return copy;
}

void mappings_free(paddr_t list)
{
    list_remove(frame_pointer(list), 0, paging.maxva);
    kfree(list);
}
