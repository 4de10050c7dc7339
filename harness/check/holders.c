#include "check/holders.h"

#include <string.h>

struct holding {
    struct frame *frame;
    const uint8_t *word; // that holds its address
    struct frame *in;    // the frame that the word is in, or NULL for a variable
    uint64_t value;
};

__attribute__((no_sanitize("address"))) static uint64_t word_at(const struct checker *checker,
                                                                const uint8_t *place)
{
    uint64_t wide;
    uint32_t narrow;
    if (checker->backend->pointer_size == sizeof narrow) {
        memcpy(&narrow, place, sizeof narrow);
        return narrow;
    }
    memcpy(&wide, place, sizeof wide);
    return wide;
}

static bool stands(struct checker *checker, const struct holding *holding)
{
    if (holding->in)
        ram_read(&checker->machine->ram, holding->in, ALL_LINES);
    return holding->frame->uses.held && word_at(checker, holding->word) == holding->value;
}

void holders_release(struct checker *checker)
{
    VECTOR_EACH(holding, &checker->holders) {
        if (holding->frame->uses.held) {
            ram_touch(&checker->machine->ram, holding->frame);
            holding->frame->uses.held = false;
            *VECTOR_PUSH(&checker->frames.orphans) = holding->frame;
        }
    }
    checker->holders.count = 0;
}

// Holdings form chains, so after one breaks all are worked out afresh.
void holders_review(struct checker *checker)
{
    bool broken = false;
    VECTOR_EACH(holding, &checker->holders)
        broken = broken || !stands(checker, holding);
    if (broken)
        holders_release(checker);
}

static bool is_orphan(const struct frame *frame)
{
    const struct frame_uses *uses = &frame->uses;
    return frame->state == FRAME_ISSUED && !uses->leaves && !uses->table && !uses->loans &&
           !uses->held && !uses->from_boot && !uses->is_written_off;
}

static struct frame *orphan_at(struct checker *checker, uint64_t physical)
{
    struct frame *frame = ram_frame(&checker->machine->ram, physical);
    return frame && is_orphan(frame) ? frame : NULL;
}

// A pointer into a block, such as a stack of several frames, holds all of it.
static void consider(struct checker *checker, uint64_t physical, const uint8_t *word,
                     struct frame *in)
{
    struct frame *frame = orphan_at(checker, physical);
    while (frame && frame->continues && orphan_at(checker, physical - FRAME_SIZE))
        frame = orphan_at(checker, physical -= FRAME_SIZE);
    while (frame) {
        ram_touch(&checker->machine->ram, frame);
        frame->uses.held = true;
        *VECTOR_PUSH(&checker->holders) = (struct holding){frame, word, in, word_at(checker, word)};
        frame = orphan_at(checker, physical += FRAME_SIZE);
        frame = frame && frame->continues ? frame : NULL;
    }
}

static void consider_word(struct checker *checker, const uint8_t *word, struct frame *in)
{
    uint64_t value = word_at(checker, word);
    consider(checker, value, word, in);
    if (checker->backend->pointer_offset)
        consider(checker, value - checker->backend->pointer_offset, word, in);
}

// Nothing can have pointed to an orphan at boot, so only lines written since are searched.
static void search_variables(void *context, const uint8_t *bytes, size_t size)
{
    struct checker *checker = context;
    unsigned width = checker->backend->pointer_size;
    for (size_t offset = 0; offset + width <= size; offset += width)
        consider_word(checker, bytes + offset, NULL);
}

// A direct map points to everything and so proves nothing. An entry of one stands at the index that
// its frame's number gives, and has a neighbour that maps the adjacent frame.
static bool is_in_direct_map(struct checker *checker, const uint8_t *bytes, unsigned index)
{
    const struct geometry *geometry = checker->machine->geometry;
    uint64_t own = entry_physical(entry_in(geometry, bytes, index));
    const struct frame *frame = ram_frame(&checker->machine->ram, own);
    if (geometry_index(geometry, own, 0) != index || (frame && frame->uses.may_be_cached))
        return false;
    return (index && entry_physical(entry_in(geometry, bytes, index - 1)) == own - FRAME_SIZE) ||
           (index + 1 < 1U << geometry->index_bits &&
            entry_physical(entry_in(geometry, bytes, index + 1)) == own + FRAME_SIZE);
}

// The frame may be a page table of the kernel's own. What is left on a stack holds nothing.
static void search_frame(struct checker *checker, struct frame *frame)
{
    const struct geometry *geometry = checker->machine->geometry;
    const uint8_t *bytes = ram_read(&checker->machine->ram, frame, ALL_LINES);
    unsigned width = checker->backend->pointer_size, entries = width / geometry->entry_bytes;
    EACH_LINE(line, lines_in_use(frame) & ~frame->stack) {
        for (size_t offset = line * LINE_SIZE; offset < (line + 1) * LINE_SIZE; offset += width) {
            if (!word_at(checker, bytes + offset))
                continue;
            consider_word(checker, bytes + offset, frame);
            for (unsigned i = 0, index = offset / geometry->entry_bytes; i < entries;
                 i++, index++) {
                uint64_t entry = entry_in(geometry, bytes, index);
                if (entry_is_pointer(entry) ||
                    (entry_is_leaf(entry) && !is_in_direct_map(checker, bytes, index)))
                    consider(checker, entry_physical(entry), bytes + offset, frame);
            }
        }
    }
}

static void drop_explained(frame_list *orphans)
{
    size_t kept = 0;
    VECTOR_EACH(frame, orphans)
        if (is_orphan(*frame))
            orphans->items[kept++] = *frame;
    orphans->count = kept;
}

void holders_claim(struct checker *checker)
{
    frame_list *orphans = &checker->frames.orphans;
    drop_explained(orphans);
    if (orphans->count == 0)
        return;
    checker->backend->methods->visit_variables(checker->backend, search_variables, checker);
    VECTOR_EACH(frame, &checker->machine->ram.changed_since_boot)
        if ((*frame)->touched && ((*frame)->uses.from_boot || (*frame)->state == FRAME_SPARE))
            search_frame(checker, *frame);
    for (size_t i = 0; i < checker->holders.count; i++)
        search_frame(checker, checker->holders.items[i].frame);
    drop_explained(orphans);
}
