#include "trace/image.h"

#include "base/random.h"
#include "trace/command.h"
#include "trace/syntax.h"

#include <elf.h>

const struct recipe_header image_default[IMAGE_DEFAULT_SEGMENTS] = {
    {HEADER_LOAD, DEFAULT_TEXT, FRAME_SIZE, FRAME_SIZE, ENTRY_R | ENTRY_X},
    {HEADER_LOAD, DEFAULT_DATA, DEFAULT_DATA_BYTES, FRAME_SIZE, ENTRY_R | ENTRY_W},
};

static const uint32_t header_codes[HEADER_TYPE_COUNT] = {
    [HEADER_LOAD] = PT_LOAD,       [HEADER_NULL] = PT_NULL,
    [HEADER_NOTE] = PT_NOTE,       [HEADER_PHDR] = PT_PHDR,
    [HEADER_TLS] = PT_TLS,         [HEADER_STACK] = PT_GNU_STACK,
    [HEADER_RELRO] = PT_GNU_RELRO, [HEADER_ATTRIBUTES] = PT_LOPROC + 3,
    [HEADER_DYNAMIC] = PT_DYNAMIC, [HEADER_INTERP] = PT_INTERP,
};

struct place {
    uint8_t offset, size;
};

// clang-format off
#define PLACE(type, member) {offsetof(type, member), sizeof(((type *)0)->member)}
#define IN_FILE(member) {PLACE(Elf32_Ehdr, member), PLACE(Elf64_Ehdr, member)}
#define IN_HEADER(member) {PLACE(Elf32_Phdr, member), PLACE(Elf64_Phdr, member)}
// clang-format on

// Where each field lies, in ELF32 and in ELF64.
static const struct place places[FIELD_COUNT][2] = {
    [FIELD_MAGIC] = {{0, SELFMAG}, {0, SELFMAG}},
    [FIELD_CLASS] = IN_FILE(e_ident[EI_CLASS]),
    [FIELD_DATA] = IN_FILE(e_ident[EI_DATA]),
    [FIELD_TYPE] = IN_FILE(e_type),
    [FIELD_MACHINE] = IN_FILE(e_machine),
    [FIELD_VERSION] = IN_FILE(e_version),
    [FIELD_ENTRY] = IN_FILE(e_entry),
    [FIELD_PHOFF] = IN_FILE(e_phoff),
    [FIELD_EHSIZE] = IN_FILE(e_ehsize),
    [FIELD_PHENTSIZE] = IN_FILE(e_phentsize),
    [FIELD_PHNUM] = IN_FILE(e_phnum),
    [FIELD_PH_TYPE] = IN_HEADER(p_type),
    [FIELD_PH_FLAGS] = IN_HEADER(p_flags),
    [FIELD_PH_OFFSET] = IN_HEADER(p_offset),
    [FIELD_PH_VADDR] = IN_HEADER(p_vaddr),
    [FIELD_PH_PADDR] = IN_HEADER(p_paddr),
    [FIELD_PH_FILESZ] = IN_HEADER(p_filesz),
    [FIELD_PH_MEMSZ] = IN_HEADER(p_memsz),
    [FIELD_PH_ALIGN] = IN_HEADER(p_align),
};

struct elf {
    char *bytes;
    size_t length;
    bool wide;
    uint64_t headers; // the offset of the program headers
};

static size_t header_size(bool wide)
{
    return wide ? sizeof(Elf64_Phdr) : sizeof(Elf32_Phdr);
}

// NULL if the field is not inside the file.
static char *field_bytes(const struct elf *elf, enum field field, unsigned header)
{
    struct place place = places[field][elf->wide];
    uint64_t offset = place.offset;
    if (field >= FIRST_HEADER_FIELD)
        offset += MINIMUM(elf->headers, elf->length) + header * header_size(elf->wide);
    return offset + place.size <= elf->length ? elf->bytes + offset : NULL;
}

// The host is little-endian, as RISC-V is.
static void set_field(const struct elf *elf, enum field field, unsigned header, uint64_t value)
{
    char *bytes = field_bytes(elf, field, header);
    if (bytes)
        memcpy(bytes, &value, places[field][elf->wide].size);
}

static uint64_t get_field(const struct elf *elf, enum field field, unsigned header)
{
    uint64_t value = 0;
    const char *bytes = field_bytes(elf, field, header);
    if (bytes)
        memcpy(&value, bytes, places[field][elf->wide].size);
    return value;
}

static struct elf open_elf(const struct text *image)
{
    struct elf elf = {.bytes = image->bytes, .length = image->length};
    elf.wide = get_field(&elf, FIELD_CLASS, 0) != ELFCLASS32;
    elf.headers = get_field(&elf, FIELD_PHOFF, 0);
    return elf;
}

// The period is a prime, so that no two pages of a file are alike.
static void fill_with_pattern(struct text *image, size_t length, struct text *pattern)
{
    const size_t period = 12289;
    for (size_t i = pattern->length; i < period; i++)
        text_append(pattern, &(uint8_t){1 + hash_mix(0, i) % UINT8_MAX}, 1);
    text_clear(image);
    while (image->length < length)
        text_append(image, pattern->bytes, MINIMUM(period, length - image->length));
}

// Packs the contents as a linker would, and returns the offset of their end.
static uint64_t lay_out(const struct recipe_header *headers, unsigned count, uint64_t start,
                        uint64_t *offsets)
{
    uint64_t end = start;
    for (unsigned i = 0; i < count; i++) {
        offsets[i] = end;
        if (headers[i].type == HEADER_LOAD)
            offsets[i] += (headers[i].address - end) % FRAME_SIZE;
        end = offsets[i] + headers[i].file_size;
    }
    return end;
}

static void write_file_header(const struct elf *elf, unsigned count)
{
    memset(elf->bytes, 0, elf->headers);
    memcpy(elf->bytes, ELFMAG, SELFMAG);
    elf->bytes[EI_VERSION] = EV_CURRENT;
    set_field(elf, FIELD_CLASS, 0, elf->wide ? ELFCLASS64 : ELFCLASS32);
    set_field(elf, FIELD_DATA, 0, ELFDATA2LSB);
    set_field(elf, FIELD_TYPE, 0, ET_EXEC);
    set_field(elf, FIELD_MACHINE, 0, EM_RISCV);
    set_field(elf, FIELD_VERSION, 0, EV_CURRENT);
    set_field(elf, FIELD_PHOFF, 0, elf->headers);
    set_field(elf, FIELD_EHSIZE, 0, elf->headers);
    set_field(elf, FIELD_PHENTSIZE, 0, header_size(elf->wide));
    set_field(elf, FIELD_PHNUM, 0, count);
}

static void write_header(const struct elf *elf, unsigned index, const struct recipe_header *header,
                         uint64_t offset)
{
    set_field(elf, FIELD_PH_TYPE, index, header_codes[header->type]);
    set_field(elf, FIELD_PH_FLAGS, index,
              (header->permissions & ENTRY_R ? PF_R : 0) |
                  (header->permissions & ENTRY_W ? PF_W : 0) |
                  (header->permissions & ENTRY_X ? PF_X : 0));
    set_field(elf, FIELD_PH_OFFSET, index, offset);
    set_field(elf, FIELD_PH_VADDR, index, header->address);
    set_field(elf, FIELD_PH_PADDR, index, header->address);
    set_field(elf, FIELD_PH_FILESZ, index, header->file_size);
    set_field(elf, FIELD_PH_MEMSZ, index, header->memory_size);
    set_field(elf, FIELD_PH_ALIGN, index, header->type == HEADER_LOAD ? FRAME_SIZE : 1);
}

// The entry is the start of the first executable segment, which holds an endless loop.
static void write_entry(const struct elf *elf, const struct recipe_header *headers, unsigned count,
                        const uint64_t *offsets)
{
    static const uint8_t loop[] = {0x01, 0xa0, 0x01, 0xa0}; // c.j . has no zero byte; j . has
    for (unsigned i = 0; i < count; i++) {
        if (headers[i].type == HEADER_LOAD && (headers[i].permissions & ENTRY_X)) {
            set_field(elf, FIELD_ENTRY, 0, headers[i].address);
            memcpy(elf->bytes + offsets[i], loop, MINIMUM(sizeof loop, headers[i].file_size));
            return;
        }
    }
}

void image_generate(struct text *image, const struct recipe *recipe, bool wide,
                    struct text *pattern)
{
    struct recipe_header headers[IMAGE_DEFAULT_SEGMENTS + RECIPE_HEADER_LIMIT];
    uint64_t offsets[COUNT_OF(headers)] = {0};
    unsigned count = recipe->base == BASE_DEFAULT ? IMAGE_DEFAULT_SEGMENTS : 0;
    memcpy(headers, image_default, sizeof image_default);
    memcpy(headers + count, recipe->headers, recipe->header_count * sizeof *headers);
    count += recipe->header_count;

    size_t first_header = wide ? sizeof(Elf64_Ehdr) : sizeof(Elf32_Ehdr);
    uint64_t end = lay_out(headers, count, first_header + count * header_size(wide), offsets);
    fill_with_pattern(image, (end / FRAME_SIZE + 1) * FRAME_SIZE, pattern);

    struct elf elf = {image->bytes, image->length, wide, first_header};
    write_file_header(&elf, count);
    for (unsigned i = 0; i < count; i++)
        write_header(&elf, i, &headers[i], offsets[i]);
    write_entry(&elf, headers, count, offsets);
    if (recipe->base == BASE_DEFAULT)
        memset(elf.bytes + offsets[1], DEFAULT_DATA_FILL, DEFAULT_DATA_BYTES);
}

static uint64_t segments_end(const struct elf *elf)
{
    uint64_t end = 0;
    for (unsigned i = 0; i < get_field(elf, FIELD_PHNUM, 0); i++)
        if (get_field(elf, FIELD_PH_TYPE, i) == PT_LOAD)
            end = MAXIMUM(end,
                          get_field(elf, FIELD_PH_OFFSET, i) + get_field(elf, FIELD_PH_FILESZ, i));
    return end;
}

void image_override(struct text *image, const struct recipe *recipe)
{
    if (recipe->override_count == 0 || image->length == 0)
        return;
    struct elf elf = open_elf(image);
    uint64_t end = segments_end(&elf);
    for (unsigned i = 0; i < recipe->override_count; i++) {
        const struct recipe_override *override = &recipe->overrides[i];
        if (override->field == FIELD_CUT)
            image->length = MINIMUM(image->length, override->value);
        else if (override->field == FIELD_TRIM)
            image->length = MINIMUM(image->length, end - MINIMUM(end, override->value));
        else
            set_field(&elf, override->field, override->header, override->value);
    }
    image->bytes[image->length] = '\0';
}

bool image_is_executable(const struct text *image, const char *name, struct text *error)
{
    struct elf elf = open_elf(image);
    if (image->length < sizeof(Elf32_Ehdr) || memcmp(image->bytes, ELFMAG, SELFMAG) != 0)
        return text_fail(error, "%s is not an ELF file", name);
    if (get_field(&elf, FIELD_MACHINE, 0) != EM_RISCV)
        return text_fail(error, "%s is an ELF file for another machine than RISC-V", name);
    bool dynamic = false;
    for (unsigned i = 0; i < get_field(&elf, FIELD_PHNUM, 0); i++)
        dynamic = dynamic || get_field(&elf, FIELD_PH_TYPE, i) == PT_INTERP;
    if (dynamic || get_field(&elf, FIELD_TYPE, 0) != ET_EXEC)
        return text_fail(error, "%s is not a static executable; link it with -static", name);
    return true;
}
