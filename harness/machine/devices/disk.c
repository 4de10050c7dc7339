#include "machine/devices/disk.h"

#include <string.h>

void disk_open(struct disk *disk, const struct devices_disk *file)
{
    *disk = (struct disk){.file = *file};
    disk->sectors = file->bytes ? (file->size + SECTOR_SIZE - 1) / SECTOR_SIZE : 0;
    disk->newest = memory_zeroed(disk->sectors, sizeof *disk->newest);
}

void disk_close(struct disk *disk)
{
    free(disk->newest);
    VECTOR_FREE(&disk->versions);
}

void disk_read(const struct disk *disk, uint64_t sector, uint8_t bytes[SECTOR_SIZE])
{
    if (disk->newest[sector]) {
        memcpy(bytes, disk->versions.items[disk->newest[sector] - 1].bytes, SECTOR_SIZE);
        return;
    }
    size_t start = sector * SECTOR_SIZE, length = MINIMUM(disk->file.size - start, SECTOR_SIZE);
    memcpy(bytes, (const uint8_t *)disk->file.bytes + start, length);
    memset(bytes + length, 0, SECTOR_SIZE - length);
}

void disk_write(struct disk *disk, uint64_t sector, const uint8_t bytes[SECTOR_SIZE])
{
    if (disk->newest[sector] <= disk->marked) {
        struct sector_version *version = VECTOR_PUSH(&disk->versions);
        version->sector = sector;
        version->replaced = disk->newest[sector];
        disk->newest[sector] = disk->versions.count;
    }
    memcpy(disk->versions.items[disk->newest[sector] - 1].bytes, bytes, SECTOR_SIZE);
}

size_t disk_mark(struct disk *disk)
{
    return disk->marked = disk->versions.count;
}

void disk_go_back(struct disk *disk, size_t mark)
{
    while (disk->versions.count > mark) {
        const struct sector_version *version = &disk->versions.items[--disk->versions.count];
        disk->newest[version->sector] = version->replaced;
    }
    disk_mark(disk);
}
