#include "backends/host/library.h"

#include "backends/host/state.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <gelf.h>
#include <link.h>
#include <string.h>
#include <unistd.h>

// Only .data and .bss go back in time. Coverage counters have sections of their own.
static void open_section(const char *name, const GElf_Shdr *header)
{
    static const char *const variables[AREA_COUNT] = {".data", ".bss"};
    uint8_t *bytes = (uint8_t *)(host.code_base + header->sh_addr);
    if (header->sh_flags & SHF_EXECINSTR) {
        host.code_start =
            host.code_size ? MINIMUM(host.code_start, header->sh_addr) : header->sh_addr;
        host.code_size = MAXIMUM(host.code_size, header->sh_addr + header->sh_size);
    }
    for (unsigned i = 0; i < AREA_COUNT; i++)
        if (header->sh_size && strcmp(name, variables[i]) == 0)
            variables_open(&host.variables.areas[i], bytes, header->sh_size);
    if (strcmp(name, "__sancov_cntrs") == 0) {
        host.backend.coverage.counters = bytes;
        host.backend.coverage.count = header->sh_size;
    }
}

static void open_sections(Elf *elf)
{
    size_t names = 0;
    GElf_Shdr header;
    elf_getshdrstrndx(elf, &names);
    for (Elf_Scn *section = NULL;
         (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);)
        open_section(elf_strptr(elf, names, header.sh_name) ?: "", &header);
}

static bool read_layout(const char *path, struct text *error)
{
    struct link_map *map = NULL;
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    elf_version(EV_CURRENT);
    Elf *elf = descriptor < 0 ? NULL : elf_begin(descriptor, ELF_C_READ_MMAP, NULL);
    if (elf && dlinfo(host.library, RTLD_DI_LINKMAP, &map) == 0) {
        host.code_base = map->l_addr;
        open_sections(elf);
    }
    elf_end(elf);
    if (descriptor >= 0)
        close(descriptor);
    return host.code_size || text_fail(error, "cannot read the sections of %s", path);
}

bool library_load(const char *path, struct text *error)
{
    host.library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    host.adapter = host.library ? dlsym(host.library, "vmfuzz_kernel") : NULL;
    if (!host.adapter)
        return text_fail(error, "cannot load the kernel: %s", dlerror());
    return read_layout(path, error);
}

void library_unload(void)
{
    variables_reset(&host.variables); // the loader may keep the library, and hand it out again
    variables_close(&host.variables);
    comparing_rearm();
    VECTOR_FREE(&host.comparing.silenced);
    if (host.library)
        dlclose(host.library);
}
