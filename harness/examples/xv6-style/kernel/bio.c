// Copies of the disk's blocks, each in the one buffer that its number selects. Callers hold the
// file system's lock, and use one block at a time. vmfuzz's host back end replaces this file.
#include "defs.h"
#include "fs.h"

#define NBUF 32

static _Alignas(uint64) char buffers[NBUF][BSIZE];
static uint numbers[NBUF]; // 0 for none: that block is the catalog's

// The buffer for a block whose old contents do not matter.
char *block_claim(uint number)
{
    numbers[number % NBUF] = number;
    return buffers[number % NBUF];
}

char *block_read(uint number)
{
    if (numbers[number % NBUF] != number)
        disk_transfer(0, number, block_claim(number), BSIZE);
    return buffers[number % NBUF];
}

// A change to a buffer is followed by one of these two, which keep it or drop it.
void block_write(uint number)
{
    disk_transfer(1, number, buffers[number % NBUF], BSIZE);
}

void block_forget(uint number)
{
    numbers[number % NBUF] = 0;
}
