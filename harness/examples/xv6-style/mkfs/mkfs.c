// mkfs DISK FILE...: makes a disk that holds the console and the files. A file is named without its
// folder or a leading underscore. The host must be little-endian, as RISC-V is.
#include "kernel/fs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void insist(int condition, const char *path, const char *complaint)
{
    if (!condition) {
        fprintf(stderr, "mkfs: %s: %s\n", path, complaint);
        exit(1);
    }
}

static void write_at(FILE *disk, long block, const void *bytes, size_t length)
{
    insist(fseek(disk, block * BSIZE, SEEK_SET) == 0 && fwrite(bytes, 1, length, disk) == length,
           "the disk", "cannot be written");
}

// Its blocks are the first of the free chain.
static void add_file(FILE *disk, struct catalog *catalog, struct entry *entry, const char *path)
{
    const char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    name += *name == '_';
    insist(strlen(name) < sizeof entry->name, path, "its name is too long");
    memcpy(entry->name, name, strlen(name));

    FILE *file = fopen(path, "rb");
    insist(file != NULL, path, "cannot be opened");
    char bytes[BSIZE];
    block_t *link = &entry->first;
    for (size_t length; (length = fread(bytes, 1, BSIZE, file)) > 0;) {
        block_t block = catalog->first_free;
        insist(block, path, "does not fit on the disk");
        catalog->first_free = catalog->next[block];
        *link = block;
        link = &catalog->next[block];
        write_at(disk, block, bytes, length);
        entry->size += length;
    }
    *link = 0;
    insist(!ferror(file), path, "cannot be read");
    fclose(file);
}

int main(int argc, char **argv)
{
    insist(argc >= 2, "usage", "mkfs DISK FILE...");
    insist(argc - 1 <= FS_FILES, argv[1], "too many files");
    FILE *disk = fopen(argv[1], "wb");
    insist(disk != NULL, argv[1], "cannot be created");

    static struct catalog catalog = {
        .magic = FS_MAGIC,
        .first_free = CATALOG_BLOCKS,
        .entries = {{.name = "console", .major = CONSOLE}},
    };
    for (unsigned block = CATALOG_BLOCKS; block < FS_BLOCKS - 1; block++)
        catalog.next[block] = block + 1;
    write_at(disk, FS_BLOCKS + SWAP_BLOCKS - 1, (char[BSIZE]){0}, BSIZE); // for its full size
    for (int i = 2; i < argc; i++)
        add_file(disk, &catalog, &catalog.entries[i - 1], argv[i]);
    write_at(disk, 0, &catalog, sizeof catalog);
    insist(fclose(disk) == 0, argv[1], "cannot be written");
    return 0;
}
