#pragma once

#include "types.h"

#define ELF_MAGIC 0x464c457f
#define ELF_LOAD 1
#define ELF_EXECUTE 1
#define ELF_WRITE 2

struct elfhdr {
    uint magic, unread[5];
    uint64 entry, phoff, shoff;
    uint flags;
    unsigned short ehsize, phentsize, phnum, sections[3];
};

struct proghdr {
    uint type, flags;
    uint64 off, vaddr, paddr, filesz, memsz, align;
};
