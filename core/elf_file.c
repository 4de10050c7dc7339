#include "elf_file.h"

#include "paging.h"

enum {
    MAGIC = 0x464c457f,
    LITTLE_ENDIAN_DATA = 1,
    TYPE_EXECUTABLE = 2,
    MACHINE_RISCV = 243,
    SEGMENT_LOAD = 1,
    SEGMENT_INTERPRETER = 3,
    FLAG_EXECUTE = 1,
    FLAG_WRITE = 2,
    FLAG_READ = 4,
};

// Sizes, and the offsets of the fields that move between the two widths.
struct format {
    unsigned elf_class, word, file_header_size, header_size;
    unsigned headers, header_stride, header_count;           // in the file header
    unsigned flags, offset, address, file_size, memory_size; // in a program header
};

static const struct format *current_format(void)
{
    static const struct format narrow = {1, 4, 52, 32, 28, 42, 44, 24, 4, 8, 16, 20};
    static const struct format wide = {2, 8, 64, 56, 32, 54, 56, 4, 8, 16, 32, 40};
    return paging.entry_bytes == narrow.word ? &narrow : &wide;
}

// Byte by byte, because a file can put its headers at any alignment.
static uint64_t number(const uint8_t *bytes, unsigned width)
{
    uint64_t value = 0;
    while (width--)
        value = value << 8 | bytes[width];
    return value;
}

static bool fits(uint64_t start, uint64_t length, uint64_t limit)
{
    return start <= limit && length <= limit - start;
}

bool elf_open(struct elf_file *file, const void *bytes, size_t size)
{
    const struct format *format = current_format();
    const uint8_t *header = bytes;
    if (size < format->file_header_size || number(header, 4) != MAGIC ||
        header[4] != format->elf_class || header[5] != LITTLE_ENDIAN_DATA)
        return false;
    if (number(header + 16, 2) != TYPE_EXECUTABLE || number(header + 18, 2) != MACHINE_RISCV ||
        number(header + format->header_stride, 2) != format->header_size)
        return false;
    *file = (struct elf_file){
        .bytes = header,
        .size = size,
        .entry = uaddr(number(header + 24, format->word)),
        .headers = number(header + format->headers, format->word),
        .header_count = number(header + format->header_count, 2),
    };
    return fits(file->headers, file->header_count * format->header_size, size);
}

static unsigned permissions_for(uint64_t flags)
{
    // The hardware has no page that is writable but not readable.
    return (flags & FLAG_READ ? PTE_R : 0) | (flags & FLAG_WRITE ? PTE_R | PTE_W : 0) |
           (flags & FLAG_EXECUTE ? PTE_X : 0);
}

bool elf_segment(const struct elf_file *file, unsigned index, uaddr_t limit,
                 struct elf_segment *segment)
{
    const struct format *format = current_format();
    const uint8_t *header = file->bytes + file->headers + index * format->header_size;
    uint64_t type = number(header, 4);
    *segment = (struct elf_segment){0};
    if (type != SEGMENT_LOAD)
        return type != SEGMENT_INTERPRETER;

    uint64_t offset = number(header + format->offset, format->word);
    uint64_t address = number(header + format->address, format->word);
    uint64_t file_size = number(header + format->file_size, format->word);
    uint64_t memory_size = number(header + format->memory_size, format->word);
    // Linkers let the offset of a segment that is all bss point anywhere.
    if (file_size == 0)
        offset = 0;
    if (file_size > memory_size || !fits(offset, file_size, file->size) ||
        !fits(address, memory_size, limit.value))
        return false;
    *segment = (struct elf_segment){uaddr(address), memory_size, file->bytes + offset, file_size,
                                    permissions_for(number(header + format->flags, 4))};
    return true;
}
