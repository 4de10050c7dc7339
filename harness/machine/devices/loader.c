#include "machine/devices/loader.h"

#include "base/memory.h"
#include "machine/devices/device_tree.h"

#include <gelf.h>
#include <inttypes.h>
#include <string.h>

#define MEBIBYTE (UINT64_C(1) << 20)

enum {
    SEGMENT_LIMIT = 256
};

enum role {
    FIRMWARE,
    KERNEL,
    INITRD,
    DEVICE_TREE,
    ROLE_COUNT
};

static const char *const role_names[] = {"firmware", "kernel", "initrd", "device tree"};

struct extent {
    uint64_t start, end; // both 0 while nothing is loaded
};

struct loader {
    const struct loader_request *request;
    uint64_t ram_end;
    struct extent extents[ROLE_COUNT];
    struct text *error;
};

// Writes the bytes and then zeroes, `size` in all.
static bool place(struct loader *loader, enum role role, uint64_t start, const uint8_t *bytes,
                  uint64_t length, uint64_t size)
{
    static const uint8_t zeroes[FRAME_SIZE];
    const struct loader_request *request = loader->request;
    if (start < DEVICES_RAM_BASE || start > loader->ram_end || size > loader->ram_end - start)
        return text_fail(loader->error,
                         "the %s needs %" PRIu64 " bytes at %#" PRIx64 ", but RAM is from %#" PRIx64
                         " to %#" PRIx64,
                         role_names[role], size, start, DEVICES_RAM_BASE, loader->ram_end);
    for (enum role other = FIRMWARE; other < role; other++)
        if (start < loader->extents[other].end && loader->extents[other].start < start + size)
            return text_fail(loader->error, "the %s, at %#" PRIx64 ", overlaps the %s",
                             role_names[role], start, role_names[other]);
    bool written = length == 0 || request->write_ram(request->context, start, bytes, length);
    for (uint64_t at = length; written && at < size; at += sizeof zeroes)
        written = request->write_ram(request->context, start + at, zeroes,
                                     MINIMUM(size - at, sizeof zeroes));
    struct extent *extent = &loader->extents[role];
    extent->start = extent->end ? MINIMUM(extent->start, start) : start;
    extent->end = MAXIMUM(extent->end, start + size);
    return written || text_fail(loader->error, "cannot write the %s to RAM", role_names[role]);
}

// QEMU drops what lies below RAM. Linkers put the file's own headers there, and notes.
static bool place_segment(struct loader *loader, enum role role, const struct loader_file *file,
                          const GElf_Phdr *segment)
{
    if (segment->p_offset > file->size || segment->p_filesz > file->size - segment->p_offset)
        return text_fail(loader->error, "the %s's ELF file is cut short", role_names[role]);
    if (segment->p_filesz > segment->p_memsz)
        return text_fail(loader->error, "the %s has a segment with more contents than size",
                         role_names[role]);
    uint64_t below = segment->p_paddr < DEVICES_RAM_BASE ? DEVICES_RAM_BASE - segment->p_paddr : 0;
    uint64_t skipped = MINIMUM(below, segment->p_filesz);
    return below >= segment->p_memsz ||
           place(loader, role, segment->p_paddr + below,
                 (const uint8_t *)file->bytes + segment->p_offset + skipped,
                 segment->p_filesz - skipped, segment->p_memsz - below);
}

static bool place_elf(struct loader *loader, enum role role, const struct loader_file *file,
                      Elf *elf)
{
    const char *name = role_names[role];
    GElf_Ehdr header;
    if (!elf || !gelf_getehdr(elf, &header) || header.e_phnum > SEGMENT_LIMIT)
        return text_fail(loader->error, "the %s's ELF header is damaged", name);
    if (header.e_machine != EM_RISCV || header.e_ident[EI_DATA] != ELFDATA2LSB)
        return text_fail(loader->error, "the %s is not for little-endian RISC-V", name);
    unsigned xlen = header.e_ident[EI_CLASS] == ELFCLASS32 ? 32 : 64;
    if (xlen != loader->request->xlen)
        return text_fail(loader->error, "the %s is for RV%u, but the machine is RV%u", name, xlen,
                         loader->request->xlen);
    for (int i = 0; i < header.e_phnum; i++) {
        GElf_Phdr segment;
        if (!gelf_getphdr(elf, i, &segment))
            return text_fail(loader->error, "the %s's ELF file is cut short", name);
        if (segment.p_type == PT_LOAD && !place_segment(loader, role, file, &segment))
            return false;
    }
    return loader->extents[role].end ||
           text_fail(loader->error, "the %s has no segment in RAM, which starts at %#" PRIx64, name,
                     DEVICES_RAM_BASE);
}

static bool place_program(struct loader *loader, enum role role, const struct loader_file *file,
                          uint64_t flat_address)
{
    if (!file->bytes || file->size == 0)
        return text_fail(loader->error, "the %s is empty", role_names[role]);
    if (file->size < SELFMAG || memcmp(file->bytes, ELFMAG, SELFMAG) != 0)
        return place(loader, role, flat_address, file->bytes, file->size, file->size);
    // libelf may write to the memory that it is given.
    char *copy = memcpy(memory_resize(NULL, file->size, 1), file->bytes, file->size);
    elf_version(EV_CURRENT);
    Elf *elf = elf_memory(copy, file->size);
    bool placed = place_elf(loader, role, file, elf);
    elf_end(elf);
    free(copy);
    return placed;
}

static bool place_kernel(struct loader *loader)
{
    const struct loader_request *request = loader->request;
    bool has_firmware = request->firmware.bytes != NULL;
    if (has_firmware && !place_program(loader, FIRMWARE, &request->firmware, DEVICES_RAM_BASE))
        return false;
    uint64_t superpage = (request->xlen == 32 ? 4 : 2) * MEBIBYTE;
    uint64_t first_free = MAXIMUM(loader->extents[FIRMWARE].end, DEVICES_RAM_BASE);
    uint64_t usual = (first_free + superpage - 1) / superpage * superpage;
    if (!place_program(loader, KERNEL, &request->kernel,
                       request->kernel_address ? request->kernel_address : usual))
        return false;
    enum role first = has_firmware ? FIRMWARE : KERNEL;
    return loader->extents[first].start == DEVICES_RAM_BASE ||
           text_fail(loader->error,
                     "the machine starts at %#" PRIx64 ", but the %s is at %#" PRIx64,
                     DEVICES_RAM_BASE, role_names[first], loader->extents[first].start);
}

// It goes in the last 2 MiB below 3 GiB, where a 32-bit kernel can reach it too.
static bool place_device_tree(struct loader *loader)
{
    const struct extent *initrd = &loader->extents[INITRD];
    struct text tree = {0};
    bool placed =
        device_tree_make(loader->request, initrd->start, initrd->end, &tree, loader->error);
    if (placed) {
        uint64_t start =
            (MINIMUM(loader->ram_end, 3072 * MEBIBYTE) - tree.length) & -(2 * MEBIBYTE);
        placed = place(loader, DEVICE_TREE, start, (const uint8_t *)tree.bytes, tree.length,
                       tree.length);
    }
    text_free(&tree);
    return placed;
}

bool loader_load(const struct loader_request *request, struct devices_boot *boot,
                 struct text *error)
{
    struct loader loader = {
        .request = request, .ram_end = DEVICES_RAM_BASE + request->ram_size, .error = error};
    if (!place_kernel(&loader))
        return false;
    // Like QEMU, this takes a kernel's lowest address for its entry, whatever the ELF header says.
    boot->kernel = loader.extents[KERNEL].start;
    const struct loader_file *initrd = &request->initrd;
    if (initrd->bytes &&
        !place(&loader, INITRD, boot->kernel + MINIMUM(request->ram_size / 2, 128 * MEBIBYTE),
               initrd->bytes, initrd->size, initrd->size))
        return false;
    if (!place_device_tree(&loader))
        return false;
    boot->device_tree = loader.extents[DEVICE_TREE].start;
    return true;
}
