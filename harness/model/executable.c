// libelf is of no use here: it repairs or rejects the very flaws that have to be told apart.
#include "model/executable.h"

#include <elf.h>
#include <string.h>

// xv6 keeps file offsets and sizes in an int, so it may take a larger one for a small one.
#define XV6_FIELD_LIMIT (UINT64_C(1) << 31)

struct judge {
    struct executable *executable;
    const struct loader_rules *rules;
    const uint8_t *bytes;
    size_t size;
    Elf64_Ehdr header;
};

static bool lies_within(uint64_t start, uint64_t length, uint64_t limit)
{
    uint64_t end;
    return !__builtin_add_overflow(start, length, &end) && end <= limit;
}

static void demote(struct judge *judge, enum loadability loadability, const char *flaw)
{
    if (loadability > judge->executable->loadability) {
        judge->executable->loadability = loadability;
        judge->executable->flaw = flaw;
    }
}

// No loader may take such a file.
static void unsafe(struct judge *judge, const char *flaw)
{
    demote(judge, LOAD_MUST_NOT, flaw);
}

// The core refuses such a file; xv6 does not look.
static void unsound(struct judge *judge, const char *flaw)
{
    demote(judge, judge->rules->sound ? LOAD_MUST_NOT : LOAD_MAY, flaw);
}

// The core takes such a file; xv6 need not.
static void unusual(struct judge *judge, const char *flaw)
{
    if (!judge->rules->sound)
        demote(judge, LOAD_MAY, flaw);
}

static size_t program_header_size(const struct judge *judge)
{
    return judge->rules->narrow ? sizeof(Elf32_Phdr) : sizeof(Elf64_Phdr);
}

static bool read_file_header(struct judge *judge)
{
    Elf32_Ehdr narrow;
    Elf64_Ehdr *header = &judge->header;
    if (judge->size < (judge->rules->narrow ? sizeof narrow : sizeof *header))
        return false;
    if (!judge->rules->narrow) {
        memcpy(header, judge->bytes, sizeof *header);
        return true;
    }
    memcpy(&narrow, judge->bytes, sizeof narrow);
    *header = (Elf64_Ehdr){.e_type = narrow.e_type,
                           .e_machine = narrow.e_machine,
                           .e_entry = narrow.e_entry,
                           .e_phoff = narrow.e_phoff,
                           .e_phentsize = narrow.e_phentsize,
                           .e_phnum = narrow.e_phnum};
    memcpy(header->e_ident, narrow.e_ident, EI_NIDENT);
    return true;
}

static Elf64_Phdr read_program_header(const struct judge *judge, unsigned index)
{
    const uint8_t *place =
        judge->bytes + judge->header.e_phoff + index * program_header_size(judge);
    Elf64_Phdr wide;
    Elf32_Phdr narrow;
    if (!judge->rules->narrow) {
        memcpy(&wide, place, sizeof wide);
        wide.p_vaddr += judge->rules->shift;
        return wide;
    }
    memcpy(&narrow, place, sizeof narrow);
    return (Elf64_Phdr){.p_type = narrow.p_type,
                        .p_flags = narrow.p_flags,
                        .p_offset = narrow.p_offset,
                        .p_vaddr = narrow.p_vaddr + judge->rules->shift,
                        .p_filesz = narrow.p_filesz,
                        .p_memsz = narrow.p_memsz};
}

// Returns whether the program headers can be read.
static bool judge_file_header(struct judge *judge)
{
    const Elf64_Ehdr *header = &judge->header;
    if (!read_file_header(judge) || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0) {
        unsafe(judge, "file is not ELF");
        return false;
    }
    if (header->e_ident[EI_CLASS] != (judge->rules->narrow ? ELFCLASS32 : ELFCLASS64) ||
        header->e_ident[EI_DATA] != ELFDATA2LSB || header->e_type != ET_EXEC ||
        header->e_machine != EM_RISCV || header->e_phentsize != program_header_size(judge))
        unsound(judge, "header is not that of a RISC-V executable of this width");
    if (lies_within(header->e_phoff, header->e_phnum * program_header_size(judge), judge->size))
        return true;
    bool noticed = header->e_phnum && header->e_phoff < XV6_FIELD_LIMIT &&
                   judge->executable->loadability == LOAD_MUST;
    (noticed ? unsafe : unsound)(judge, "program headers lie outside the file");
    return false;
}

static void judge_segment(struct judge *judge, const Elf64_Phdr *segment)
{
    uint64_t previous_end = judge->executable->end;
    if (segment->p_filesz > segment->p_memsz)
        unsafe(judge, "segment is larger in the file than in memory");
    if (!lies_within(segment->p_vaddr, segment->p_memsz, judge->rules->limit))
        (segment->p_memsz ? unsafe : unsound)(judge, "segment ends past the top of user memory");
    if (segment->p_filesz && !lies_within(segment->p_offset, segment->p_filesz, judge->size))
        ((segment->p_offset | segment->p_filesz) < XV6_FIELD_LIMIT ? unsafe : unsound)(
            judge, "segment lies outside the file");
    if (segment->p_memsz && segment->p_vaddr < previous_end)
        unsound(judge, "segments overlap or are out of order");
    if (segment->p_memsz == 0 || segment->p_vaddr % FRAME_SIZE || !(segment->p_flags & PF_R))
        unusual(judge, "segment is empty, unreadable or not page aligned");
}

static void note_segment(struct judge *judge, const Elf64_Phdr *segment, unsigned *seen_flags,
                         bool *has_entry)
{
    struct executable *executable = judge->executable;
    if (segment->p_flags & PF_X & ~*seen_flags)
        executable->text = segment->p_vaddr;
    if (segment->p_flags & PF_W & ~*seen_flags)
        executable->data = segment->p_vaddr;
    *seen_flags |= segment->p_flags;
    executable->end = MAXIMUM(executable->end, segment->p_vaddr + segment->p_memsz);
    *has_entry |= segment->p_flags & PF_X && executable->entry >= segment->p_vaddr &&
                  executable->entry - segment->p_vaddr < segment->p_memsz;
}

static void judge_segments(struct judge *judge)
{
    bool has_entry = false;
    unsigned seen_flags = 0;
    for (unsigned i = 0; i < judge->header.e_phnum; i++) {
        Elf64_Phdr segment = read_program_header(judge, i);
        if (segment.p_type == PT_INTERP)
            unsound(judge, "program needs a dynamic linker");
        if (segment.p_type == PT_LOAD)
            judge_segment(judge, &segment);
        if (segment.p_type == PT_LOAD && segment.p_memsz)
            note_segment(judge, &segment, &seen_flags, &has_entry);
    }
    if (!has_entry)
        unsound(judge, "entry is in no executable segment");
}

static void place_segment(struct judge *judge, const Elf64_Phdr *segment, uint64_t mapped_end)
{
    struct space *space = &judge->executable->space;
    uint64_t start = frame_down(segment->p_vaddr),
             end = frame_up(segment->p_vaddr + segment->p_memsz);
    unsigned must = (segment->p_flags & (PF_R | PF_W) ? ENTRY_R : 0) |
                    (segment->p_flags & PF_W ? ENTRY_W : 0) |
                    (segment->p_flags & PF_X ? ENTRY_X : 0);
    unsigned may = must;
    if (!judge->rules->sound) {
        may |= judge->rules->ignores_flags ? ENTRY_RWX : must & ENTRY_W ? ENTRY_X : 0;
        space_add(space, (struct region){.start = mapped_end, .end = start, .may = ENTRY_RWX});
    }
    const struct region *shared = space_region(space, start);
    if (shared)
        space_protect(space, start, start + FRAME_SIZE, shared->must | must);
    space_add(
        space,
        (struct region){.start = MAXIMUM(start, mapped_end), .end = end, .must = must, .may = may});
    if (segment->p_filesz)
        space_write(space, segment->p_vaddr, judge->bytes + segment->p_offset, segment->p_filesz);
}

void executable_judge(struct executable *executable, const uint8_t *bytes, size_t size,
                      const struct loader_rules *rules)
{
    space_clear(&executable->space);
    *executable = (struct executable){.space = executable->space};
    struct judge judge = {.executable = executable, .rules = rules, .bytes = bytes, .size = size};
    if (!judge_file_header(&judge))
        return;
    executable->entry = judge.header.e_entry + rules->shift;
    judge_segments(&judge);
    uint64_t mapped_end = 0;
    for (unsigned i = 0; executable->loadability == LOAD_MUST && i < judge.header.e_phnum; i++) {
        Elf64_Phdr segment = read_program_header(&judge, i);
        if (segment.p_type == PT_LOAD && segment.p_memsz) {
            place_segment(&judge, &segment, mapped_end);
            mapped_end = frame_up(segment.p_vaddr + segment.p_memsz);
        }
    }
}
