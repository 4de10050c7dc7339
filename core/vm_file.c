#include "vm_file.h"

#include "kalloc.h"
#include "vm.h"

// With the lock, as for all static functions here. Where the byte is in a shared frame, or 0.
static paddr_t in_memory(const struct vm_file *file, uint64_t offset)
{
    return walkaddr(&file->pages, uaddr(offset)); // a table that does not exist has a limit of 0
}

// Moves `offset` on to the next page that has a shared frame, if there is one below `end`.
static bool next_frame(const struct vm_file *file, uint64_t *offset, uint64_t end)
{
    struct slot slot;
    if (!walk_next(&file->pages, *offset, smaller(end, file->pages.limit), &slot))
        return false;
    *offset = slot.start.value;
    return true;
}

static uint64_t part_in_file(struct vm_file *file, uint64_t offset, uint64_t length)
{
    uint64_t size = file->operations->size(file);
    return offset < size ? smaller(length, size - offset) : 0;
}

static uint64_t part_in_page(uint64_t offset, uint64_t length)
{
    return smaller(length, PAGE_SIZE - page_offset(offset));
}

uint64_t vm_file_read(struct vm_file *file, uint64_t offset, void *to, uint64_t length)
{
    hw_lock(&file->lock);
    length = part_in_file(file, offset, length);
    for (uint64_t done = 0, part; done < length; done += part) {
        part = part_in_page(offset + done, length - done);
        paddr_t bytes = in_memory(file, offset + done);
        if (bytes.value)
            memcpy((char *)to + done, frame_pointer(bytes), part);
        else
            file->operations->read(file, offset + done, (char *)to + done, part);
    }
    hw_unlock(&file->lock);
    return length;
}

bool vm_file_write(struct vm_file *file, uint64_t offset, const void *from, uint64_t length)
{
    hw_lock(&file->lock);
    bool written = offset <= file->operations->size(file) &&
                   file->operations->write(file, offset, from, length);
    for (uint64_t done = 0, part; written && done < length; done += part) {
        part = part_in_page(offset + done, length - done);
        paddr_t bytes = in_memory(file, offset + done);
        if (bytes.value)
            memcpy(frame_pointer(bytes), (const char *)from + done, part);
    }
    hw_unlock(&file->lock);
    return written;
}

void vm_file_truncate(struct vm_file *file)
{
    hw_lock(&file->lock);
    file->operations->truncate(file);
    for (uint64_t offset = 0; next_frame(file, &offset, UINT64_MAX); offset += PAGE_SIZE)
        memset(frame_pointer(in_memory(file, offset)), 0, PAGE_SIZE);
    hw_unlock(&file->lock);
}

void vm_file_write_back(struct vm_file *file, uint64_t from, uint64_t to)
{
    hw_lock(&file->lock);
    uint64_t end = from + part_in_file(file, from, to - from);
    for (uint64_t offset = from; next_frame(file, &offset, end); offset += PAGE_SIZE)
        file->operations->write(file, offset, frame_pointer(in_memory(file, offset)),
                                part_in_page(offset, end - offset));
    hw_unlock(&file->lock);
}

static paddr_t load_page(struct vm_file *file, uint64_t offset)
{
    bool is_first = !file->pages.root.value;
    struct table pages = file->pages; // a failure must leave a missing table as all zeroes
    if (is_first && uvmcreate(&pages) != VM_OK)
        return paddr(0);
    if (uvmalloc(&pages, uaddr(offset), uaddr(offset + PAGE_SIZE), PTE_R) != VM_OK) {
        if (is_first)
            freewalk(&pages);
        return paddr(0);
    }
    file->pages = pages;
    paddr_t frame = in_memory(file, offset);
    uint64_t length = part_in_file(file, offset, PAGE_SIZE);
    if (length)
        file->operations->read(file, offset, frame_pointer(frame), length);
    return frame;
}

paddr_t vm_file_shared_page(struct vm_file *file, uint64_t offset)
{
    hw_lock(&file->lock);
    paddr_t frame = in_memory(file, offset);
    if (!frame.value)
        frame = load_page(file, offset);
    hw_unlock(&file->lock);
    return frame;
}

paddr_t vm_file_copy_page(struct vm_file *file, uint64_t offset)
{
    paddr_t frame = kalloc();
    if (frame.value) {
        char *bytes = frame_pointer(frame);
        uint64_t length = vm_file_read(file, offset, bytes, PAGE_SIZE);
        memset(bytes + length, 0, PAGE_SIZE - length);
    }
    return frame;
}

void vm_file_attach(struct vm_file *file)
{
    hw_lock(&file->lock);
    if (file->mappings++ == 0)
        file->operations->hold(file);
    hw_unlock(&file->lock);
}

void vm_file_detach(struct vm_file *file)
{
    hw_lock(&file->lock);
    bool is_last = --file->mappings == 0;
    if (is_last && file->pages.root.value)
        uvmfree(&file->pages);
    hw_unlock(&file->lock);
    if (is_last)
        file->operations->release(file); // which may free the lock too
}

// Shared zeroes are a mapping past the end of a file that is always empty, so nothing is ever read
// from it or written to it.
struct anonymous_file {
    struct vm_file file;
    paddr_t frame; // that holds this
};

static uint64_t anonymous_size(struct vm_file *file)
{
    (void)file;
    return 0;
}

static void anonymous_hold(struct vm_file *file)
{
    (void)file; // it has one reference from the start
}

static void anonymous_release(struct vm_file *file)
{
    kfree(((struct anonymous_file *)file)->frame);
}

struct vm_file *vm_file_create_anonymous(void)
{
    static const struct vm_file_operations operations = {
        .size = anonymous_size, .hold = anonymous_hold, .release = anonymous_release};
    paddr_t frame = kalloc();
    if (!frame.value)
        return NULL;
    struct anonymous_file *anonymous = frame_pointer(frame);
    *anonymous = (struct anonymous_file){{.operations = &operations}, frame};
    return &anonymous->file;
}
