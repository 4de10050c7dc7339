#include "campaign/section.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <gelf.h>
#include <link.h>
#include <string.h>
#include <unistd.h>

static bool find_header(Elf *elf, const char *name, GElf_Shdr *header)
{
    size_t names;
    if (!elf || elf_getshdrstrndx(elf, &names) != 0)
        return false;
    for (Elf_Scn *next = NULL; (next = elf_nextscn(elf, next)) && gelf_getshdr(next, header);) {
        const char *found = elf_strptr(elf, names, header->sh_name);
        if (found && strcmp(found, name) == 0)
            return header->sh_flags & SHF_ALLOC;
    }
    return false;
}

bool section_find(const char *library, const char *name, struct section *section,
                  struct text *error)
{
    void *handle = dlopen(library, RTLD_NOW | RTLD_NOLOAD);
    struct link_map *map;
    if (!handle || dlinfo(handle, RTLD_DI_LINKMAP, &map) != 0)
        return text_fail(error, "%s is not loaded", library);
    uintptr_t base = map->l_addr;
    dlclose(handle);

    elf_version(EV_CURRENT);
    int file = open(library, O_RDONLY | O_CLOEXEC);
    Elf *elf = file < 0 ? NULL : elf_begin(file, ELF_C_READ, NULL);
    GElf_Shdr header;
    bool found = find_header(elf, name, &header);
    elf_end(elf);
    if (file >= 0)
        close(file);
    if (!found)
        return text_fail(error, "%s has no section %s", library, name);
    *section = (struct section){(void *)(base + header.sh_addr), header.sh_size};
    return true;
}
