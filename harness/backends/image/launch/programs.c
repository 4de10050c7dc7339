#include "backends/image/launch/programs.h"

#include "backends/image/launch/survey.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
    KERNEL_LIMIT = 1 << 30
};

void programs_visit(const char *folder, bool (*visit)(void *context, const char *path, Elf *elf),
                    void *context)
{
    survey files = {0};
    struct text ignored = {0};
    survey_take(folder, SURVEY_COPY, NULL, &files, &ignored);
    elf_version(EV_CURRENT);
    bool more = true;
    for (size_t i = 0; more && i < files.count; i++) {
        char *path = text_format("%s/%s", folder, files.items[i].path);
        int file = S_ISREG(files.items[i].status.st_mode) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
        Elf *elf = file < 0 ? NULL : elf_begin(file, ELF_C_READ_MMAP, NULL);
        GElf_Ehdr header;
        if (elf && gelf_getehdr(elf, &header) && header.e_machine == EM_RISCV &&
            header.e_type != ET_REL)
            more = visit(context, path, elf);
        elf_end(elf);
        if (file >= 0)
            close(file);
        free(path);
    }
    survey_free(&files);
    text_free(&ignored);
}

struct search {
    struct text flat;
    char *found;
};

// A flat binary starts with the first section that has contents.
static bool compare(void *context, const char *path, Elf *elf)
{
    struct search *search = context;
    Elf_Scn *first = NULL;
    GElf_Addr lowest = UINT64_MAX;
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));) {
        if (gelf_getshdr(section, &header) && header.sh_type == SHT_PROGBITS && header.sh_size &&
            (header.sh_flags & SHF_ALLOC) && header.sh_addr < lowest) {
            first = section;
            lowest = header.sh_addr;
        }
    }
    const Elf_Data *data = first ? elf_getdata(first, NULL) : NULL;
    if (data && data->d_buf && data->d_size <= search->flat.length &&
        memcmp(data->d_buf, search->flat.bytes, data->d_size) == 0)
        search->found = memory_string(path);
    return !search->found;
}

char *programs_find_symbols(const char *folder, const char *kernel)
{
    struct search search = {0};
    struct text ignored = {0};
    if (file_read(kernel, KERNEL_LIMIT, &search.flat, &ignored)) {
        if (strncmp(text_string(&search.flat), ELFMAG, SELFMAG) == 0)
            search.found = memory_string(kernel);
        else
            programs_visit(folder, compare, &search);
    }
    text_free(&search.flat);
    text_free(&ignored);
    return search.found;
}
