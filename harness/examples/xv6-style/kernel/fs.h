// The disk, for the kernel and for mkfs. It starts with a catalog of all files; there are no
// folders. The other blocks form chains: one for each file, and one of those that are free.
#pragma once

#include "param.h"

#define FS_MAGIC 0x74616c66
#define BSIZE 4096
#define FS_BLOCKS 8192
#define FS_FILES 64
#define SWAP_BLOCKS 1024 // these follow the file system

typedef unsigned short block_t; // 0 ends a chain

struct entry {
    char name[MAXPATH]; // empty if it has none
    unsigned size;
    block_t first;
    short major; // of a device, or 0
};

struct catalog {
    _Alignas(BSIZE) unsigned magic; // the alignment pads the catalog to whole blocks
    block_t first_free;
    struct entry entries[FS_FILES];
    block_t next[FS_BLOCKS];
};

#define CATALOG_BLOCKS (sizeof(struct catalog) / BSIZE)
