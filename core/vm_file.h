// A file that can be mapped. The embedding kernel keeps its bytes. The core keeps one frame for
// each page that has been used through a shared mapping, until the file's last mapping goes.
//
// Those frames are newer than the kernel's bytes, so the kernel reads, writes and empties the file
// only through the calls below. Mappings, reads and writes then all agree at every moment. Any hart
// may make these calls.
#pragma once

#include "table.h"

struct vm_file;

// The core holds locks while it calls these, so they must not use a space or a vm_file.
struct vm_file_operations {
    uint64_t (*size)(struct vm_file *file);

    // The range lies within the file.
    void (*read)(struct vm_file *file, uint64_t offset, void *to, uint64_t length);

    // The range starts within the file or at its end. It may fail only if it would grow the file,
    // and must then change nothing.
    bool (*write)(struct vm_file *file, uint64_t offset, const void *from, uint64_t length);
    void (*truncate)(struct vm_file *file);

    // The core takes one reference for the first mapping, and drops it after the last.
    void (*hold)(struct vm_file *file);
    void (*release)(struct vm_file *file);
};

// There is one for each file, however often that is open. All but `operations` starts as zeroes.
struct vm_file {
    const struct vm_file_operations *operations;
    struct hw_lock lock;
    unsigned mappings;
    struct table pages; // the frames by their offset; no hart runs it
};

// Returns the count, which is short at the end of the file.
uint64_t vm_file_read(struct vm_file *file, uint64_t offset, void *to, uint64_t length);

// False, with nothing changed, if the offset is past the end or the file cannot grow.
bool vm_file_write(struct vm_file *file, uint64_t offset, const void *from, uint64_t length);

// Empties the file. Its shared mappings then read as zeroes.
void vm_file_truncate(struct vm_file *file);

// Gives the kernel what the shared frames of [from, to) hold, up to the end of the file.
void vm_file_write_back(struct vm_file *file, uint64_t from, uint64_t to);

// The rest is for mmap.c.

// An empty file in a frame of its own, which its last mapping frees; or NULL.
struct vm_file *vm_file_create_anonymous(void);

void vm_file_attach(struct vm_file *file);
void vm_file_detach(struct vm_file *file);

// The frame that all shared mappings have for a page, and a new frame with a copy of the page. Both
// are zero past the end of the file, and both give address 0 for lack of memory.
paddr_t vm_file_shared_page(struct vm_file *file, uint64_t offset);
paddr_t vm_file_copy_page(struct vm_file *file, uint64_t offset);
