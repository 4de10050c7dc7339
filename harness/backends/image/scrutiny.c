#include "backends/image/scrutiny.h"

#include "backends/image/image.h"
#include "machine/tlb.h"

enum {
    DOUBT_LIMIT = 8
};

struct user_leaf {
    uint64_t address, size, entry;
};

struct tour {
    struct image *image;
    uint64_t root;
    VECTOR(uint64_t) tables;
    VECTOR(struct user_leaf) leaves;
};

site_t scrutiny_author(struct image *image, uint64_t root, uint64_t address)
{
    struct mmu mmu = machine_mmu(&image->machine, root);
    struct translation translation;
    mmu_translate(&mmu, address, ACCESS_LOAD, &translation);
    uint64_t place = translation.depth ? translation.path[translation.depth - 1].address : 0;
    const struct frame *frame = ram_frame(&image->machine.ram, place);
    return frame ? journal_writer(&image->machine.journal, frame, frame_offset(place), JOURNAL_NOW)
                 : 0;
}

static void report(struct image *image, enum incident_kind kind, struct incident_walk walk,
                   const char *what, const char *why)
{
    struct incident *incident = &image->machine.incident;
    if (incident_note(incident, kind, scrutiny_author(image, walk.root, walk.address),
                      "%s at 0x%lx%s%s", what, walk.address, *why ? ": " : "", why))
        incident->walk = walk;
}

static bool has_table_in(const struct tour *tour, uint64_t start, uint64_t size)
{
    VECTOR_EACH(table, &tour->tables)
        if (*table - start < size)
            return true;
    return false;
}

// A table that is met again, as through a recursive mapping, has been judged at its own level.
static void visit_table(struct tour *tour, uint64_t table, unsigned level, uint64_t base)
{
    struct machine *machine = &tour->image->machine;
    const struct geometry *geometry = machine->geometry;
    const uint8_t *bytes = ram_read(&machine->ram, ram_frame(&machine->ram, table), ALL_LINES);
    uint64_t span = geometry_span(geometry, level);
    *VECTOR_PUSH(&tour->tables) = table;
    for (unsigned i = 0; i < 1U << geometry->index_bits && !machine_has_incident(machine); i++) {
        uint64_t entry = entry_in(geometry, bytes, i), target = entry_physical(entry);
        if (!(entry & ENTRY_V))
            continue;
        struct incident_walk walk = {tour->root, geometry_canonical(geometry, base + i * span)};
        enum mmu_fault flaw = mmu_check_entry(geometry, entry, level);
        if (!flaw && entry_is_pointer(entry) && !ram_frame(&machine->ram, target))
            flaw = MMU_TABLE_MISSING;
        if (flaw)
            report(tour->image, INCIDENT_MALFORMED_ENTRY, walk, "left a malformed entry",
                   mmu_reason(flaw));
        else if (entry_is_pointer(entry) && !has_table_in(tour, target, 1))
            visit_table(tour, target, level - 1, walk.address);
        else if (machine->strict && entry & ENTRY_W && entry & ENTRY_X)
            report(tour->image, INCIDENT_WRITABLE_CODE, walk,
                   "mapped a page both writable and executable", "");
        else if (entry & ENTRY_U)
            *VECTOR_PUSH(&tour->leaves) = (struct user_leaf){walk.address, span, entry};
    }
}

static bool overlaps(const struct image *image, struct kernel_span part, uint64_t start,
                     uint64_t size)
{
    uint64_t first = kernel_file_physical(&image->kernel_file, part.start);
    return first && start < first + (part.end - part.start) && first < start + size;
}

// A first program is often a part of the kernel's own file, and is mapped from where it lies.
static void judge_user_leaf(struct tour *tour, struct user_leaf leaf)
{
    struct image *image = tour->image;
    uint64_t start = entry_physical(leaf.entry);
    const struct frame *frame = ram_frame(&image->machine.ram, start);
    struct incident_walk walk = {tour->root, leaf.address};
    bool is_code = overlaps(image, image->kernel_file.code, start, leaf.size) &&
                   image->kernel_file.code.end <= image->kernel_file.variables.start;
    if (has_table_in(tour, start, leaf.size))
        report(image, INCIDENT_KERNEL_FRAME, walk, "opened a page table to user mode", "");
    else if (is_code && leaf.entry & ENTRY_W)
        report(image, INCIDENT_KERNEL_FRAME, walk, "let user mode write the kernel's code", "");
    else if (image->machine.strict && frame && frame->state == FRAME_KERNEL)
        report(image, INCIDENT_KERNEL_FRAME, walk, "opened a page of its own image to user mode",
               "");
}

void scrutiny_of_table(struct image *image, uint64_t root)
{
    struct tour tour = {.image = image, .root = root};
    if (ram_frame(&image->machine.ram, root))
        visit_table(&tour, root, image->machine.geometry->levels - 1, 0);
    VECTOR_EACH(leaf, &tour.leaves)
        judge_user_leaf(&tour, *leaf);
    VECTOR_FREE(&tour.tables);
    VECTOR_FREE(&tour.leaves);
}

static struct known_root *remember(struct scrutiny *scrutiny, uint64_t root)
{
    for (unsigned i = 0; i < MINIMUM(scrutiny->count, SCRUTINY_MEMORY); i++)
        if (scrutiny->roots[i].root == root)
            return &scrutiny->roots[i];
    struct known_root *known = &scrutiny->roots[scrutiny->count++ % SCRUTINY_MEMORY];
    *known = (struct known_root){.root = root, .table_stores = UINT64_MAX};
    return known;
}

// Later the program itself may have written to the page, if it has data there.
static void judge_first_fetch(struct image *image, uint64_t root)
{
    struct machine *machine = &image->machine;
    const struct frame *frame = machine_frame_at(machine, root, image_registers(image)->pc);
    if (frame && frame->written_by && !tlb_code_is_fresh(machine, frame->written_at))
        incident_note(&machine->incident, INCIDENT_STALE_INSTRUCTION, frame->written_by,
                      "wrote a program's code, and hart %u ran it with no fence.i",
                      image_hart(image));
}

void scrutiny_of_entry(struct image *image, uint64_t root, bool runs_alone)
{
    struct known_root *known = remember(&image->scrutiny, root);
    if (!image_has_stopped(image) && known->table_stores != image->board.table_stores) {
        scrutiny_of_table(image, root);
        known->doubts = image_has_stopped(image) ? known->doubts + 1 : 0;
        if (!known->doubts)
            known->table_stores = image->board.table_stores;
        else if (!runs_alone && known->doubts < DOUBT_LIMIT)
            incident_clear(&image->machine.incident);
    }
    if (image->machine.strict && !(known->harts >> image_hart(image) & 1))
        judge_first_fetch(image, root);
    known->harts |= 1U << image_hart(image);
}

// A kernel may have a handler that sets the bits for its programs, but none can do so for itself.
void scrutiny_of_update(struct image *image, const struct cpu_request *request)
{
    struct satp satp = satp_split(image->machine.geometry, image_registers(image)->satp);
    if (!image->machine.strict || request->value & ENTRY_U)
        return;
    report(image, INCIDENT_ACCESSED_DIRTY, (struct incident_walk){satp.root, request->address},
           "left A or D clear in a page that the kernel uses", "");
    cpu_stop(image->board.cpu);
}
