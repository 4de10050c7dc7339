// A disk in memory: a file's bytes that are never written, and above them the versions of each
// sector that has been. Going back to a mark drops the versions made since.
#pragma once

#include "base/memory.h"
#include "machine/devices/devices.h"

enum {
    SECTOR_SIZE = 512
};

struct sector_version {
    uint64_t sector;
    size_t replaced; // what `newest` had before
    uint8_t bytes[SECTOR_SIZE];
};

struct disk {
    struct devices_disk file;
    uint64_t sectors; // a last part of one is filled with zeroes
    size_t *newest;   // for each sector, 1 more than the index of its version, or 0 for the file's
    VECTOR(struct sector_version) versions;
    size_t marked; // this many versions belong to a mark, and cannot be overwritten
};

void disk_open(struct disk *disk, const struct devices_disk *file);
void disk_close(struct disk *disk);

// The sector must exist.
void disk_read(const struct disk *disk, uint64_t sector, uint8_t bytes[SECTOR_SIZE]);
void disk_write(struct disk *disk, uint64_t sector, const uint8_t bytes[SECTOR_SIZE]);

size_t disk_mark(struct disk *disk);
void disk_go_back(struct disk *disk, size_t mark);
