// A small RV64 ELF file. Its one segment has four bytes of contents, and four of zeroes.
#pragma once

#include <elf.h>

struct program {
    Elf64_Ehdr header;
    Elf64_Phdr segment;
    char contents[8];
};

static inline struct program program_at(uint64_t physical)
{
    return (struct program){
        .header = {.e_ident = {ELFMAG0, ELFMAG1, ELFMAG2, ELFMAG3, ELFCLASS64, ELFDATA2LSB,
                               EV_CURRENT},
                   .e_type = ET_EXEC,
                   .e_machine = EM_RISCV,
                   .e_version = EV_CURRENT,
                   .e_phoff = sizeof(Elf64_Ehdr),
                   .e_phentsize = sizeof(Elf64_Phdr),
                   .e_phnum = 1},
        .segment = {.p_type = PT_LOAD,
                    .p_offset = sizeof(Elf64_Ehdr) + sizeof(Elf64_Phdr),
                    .p_paddr = physical,
                    .p_filesz = 4,
                    .p_memsz = 8},
        .contents = "codejnk",
    };
}
