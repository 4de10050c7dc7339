#include "backends/host/guest_file.h"

#include "base/file.h"

#include <gelf.h>
#include <string.h>

enum {
    FILE_LIMIT = 1 << 28
};

bool guest_file_open(struct guest_file *file, const char *path, struct text *error)
{
    elf_version(EV_CURRENT);
    if (!file_read(path, FILE_LIMIT, &file->bytes, error))
        return false;
    file->elf = elf_memory(file->bytes.bytes, file->bytes.length);
    uint64_t data = guest_file_symbol(file, "vmfuzz_guest_data");
    file->layout = (struct guest_layout){gelf_getclass(file->elf) == ELFCLASS32 ? 4 : 8,
                                         {guest_file_symbol(file, "vmfuzz_guest_code"), data},
                                         {data, guest_file_symbol(file, "vmfuzz_guest_end")}};
    return data || text_fail(error, "%s is not a port that was built for RISC-V", path);
}

void guest_file_close(struct guest_file *file)
{
    elf_end(file->elf);
    text_free(&file->bytes);
    *file = (struct guest_file){0};
}

uint64_t guest_file_symbol(const struct guest_file *file, const char *name)
{
    GElf_Shdr header;
    GElf_Sym symbol;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(file->elf, section));) {
        if (!gelf_getshdr(section, &header) || header.sh_type != SHT_SYMTAB)
            continue;
        for (int i = 0; gelf_getsym(elf_getdata(section, NULL), i, &symbol); i++)
            if (strcmp(elf_strptr(file->elf, header.sh_link, symbol.st_name) ?: "", name) == 0)
                return symbol.st_value;
    }
    return 0;
}

void guest_file_read(const struct guest_file *file, uint64_t address, void *bytes, size_t size)
{
    GElf_Phdr segment;
    memset(bytes, 0, size);
    for (int i = 0; gelf_getphdr(file->elf, i, &segment); i++) {
        uint64_t from = MAXIMUM(address, segment.p_vaddr),
                 to = MINIMUM(address + size, segment.p_vaddr + segment.p_filesz);
        if (segment.p_type == PT_LOAD && from < to)
            memcpy((uint8_t *)bytes + (from - address),
                   file->bytes.bytes + segment.p_offset + (from - segment.p_vaddr), to - from);
    }
}
