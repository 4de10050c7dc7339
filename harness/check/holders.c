#include "check/holders.h"

#include "machine/globals.h"

#include <string.h>

struct holding {
    struct frame *frame;
    const uint8_t *word; // that holds its address
    struct frame *in;    // the frame that the word is in, or NULL for a variable
    uint64_t value;
};

static VECTOR(struct holding) holdings;

void holders_reset(void)
{
    holdings.count = 0;
}

__attribute__((no_sanitize("address"))) static uint64_t word_at(const uint8_t *place)
{
    uint64_t value;
    memcpy(&value, place, sizeof value);
    return value;
}

static bool stands(const struct holding *holding)
{
    if (holding->in)
        ram_read(holding->in, ALL_LINES);
    return holding->frame->uses.held && word_at(holding->word) == holding->value;
}

// Holdings form chains, so after one breaks all are worked out afresh.
void holders_review(frame_list *orphans)
{
    bool broken = false;
    VECTOR_EACH(holding, &holdings)
        broken = broken || !stands(holding);
    if (!broken)
        return;
    VECTOR_EACH(holding, &holdings) {
        if (holding->frame->uses.held) {
            ram_touch(holding->frame);
            holding->frame->uses.held = false;
            *VECTOR_PUSH(orphans) = holding->frame;
        }
    }
    holdings.count = 0;
}

static bool is_orphan(const struct frame *frame)
{
    const struct frame_uses *uses = &frame->uses;
    return frame->state == FRAME_ISSUED && !uses->leaves && !uses->table && !uses->held &&
           !uses->from_boot;
}

static struct frame *orphan_at(uint64_t physical)
{
    struct frame *frame = ram_frame(physical);
    return frame && is_orphan(frame) ? frame : NULL;
}

// A pointer into a block, such as a stack of several frames, holds all of it.
static void consider(uint64_t physical, const uint8_t *word, struct frame *in)
{
    struct frame *frame = orphan_at(physical);
    while (frame && frame->continues && orphan_at(physical - FRAME_SIZE))
        frame = orphan_at(physical -= FRAME_SIZE);
    while (frame) {
        ram_touch(frame);
        frame->uses.held = true;
        *VECTOR_PUSH(&holdings) = (struct holding){frame, word, in, word_at(word)};
        frame = orphan_at(physical += FRAME_SIZE);
        frame = frame && frame->continues ? frame : NULL;
    }
}

static void consider_word(const uint8_t *word, struct frame *in)
{
    uint64_t value = word_at(word);
    consider(value, word, in);
    if (value - (uintptr_t)ram.bytes < ram.size)
        consider(value - (uintptr_t)ram.bytes + ram.base, word, in);
}

// Nothing can have pointed to an orphan at boot, so only lines written since are searched.
static void search_variables(void)
{
    for (const struct area *area = areas; area < areas + AREA_COUNT; area++) {
        VECTOR_EACH(line, &area->touched) {
            size_t offset = *line * LINE_SIZE, end = MINIMUM(offset + LINE_SIZE, area->size);
            for (; offset + sizeof(uint64_t) <= end; offset += sizeof(uint64_t))
                consider_word(area->bytes + offset, NULL);
        }
    }
}

// The frame may be a page table of the kernel's own. Its direct map points to everything and so
// proves nothing; an entry of that has a neighbour that maps the adjacent frame.
static void search_frame(struct frame *frame)
{
    const uint8_t *bytes = ram_read(frame, ALL_LINES);
    uint64_t step = UINT64_C(1) << ENTRY_FRAME_SHIFT, size = sizeof(uint64_t);
    for (size_t offset = 0; offset < FRAME_SIZE; offset += size) {
        uint64_t value = word_at(bytes + offset);
        consider_word(bytes + offset, frame);
        bool in_run =
            (offset && word_at(bytes + offset - size) == value - step) ||
            (offset + size < FRAME_SIZE && word_at(bytes + offset + size) == value + step);
        if (entry_is_pointer(value) || (entry_is_leaf(value) && !in_run))
            consider(entry_physical(value), bytes + offset, frame);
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

void holders_claim(frame_list *orphans)
{
    drop_explained(orphans);
    if (orphans->count == 0)
        return;
    search_variables();
    VECTOR_EACH(frame, &ram.changed_since_boot)
        if ((*frame)->touched && ((*frame)->uses.from_boot || (*frame)->state == FRAME_SPARE))
            search_frame(*frame);
    for (size_t i = 0; i < holdings.count; i++)
        search_frame(holdings.items[i].frame);
    drop_explained(orphans);
}
