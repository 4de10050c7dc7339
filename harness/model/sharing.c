#include "model/sharing.h"

// The part of a region that shows some range of a source.
struct view {
    size_t space_index, region_index; // where the search goes on
    struct space *space;
    const struct mapping *mapping;
    uint64_t address, offset, length;
};

static bool next_view(const struct sharing *sharing, const struct source *source, uint64_t from,
                      uint64_t to, struct view *view)
{
    for (; view->space_index < sharing->spaces.count; view->space_index++, view->region_index = 0) {
        view->space = sharing->spaces.items[view->space_index];
        while (view->region_index < view->space->regions.count) {
            const struct region *region = &view->space->regions.items[view->region_index++];
            const struct mapping *mapping = view->mapping = region->mapping;
            if (!mapping || (source && mapping->source != source))
                continue;
            uint64_t end = MINIMUM(to, mapping_offset(mapping, region->end));
            view->offset = MAXIMUM(from, mapping_offset(mapping, region->start));
            view->address = mapping->start + (view->offset - mapping->offset);
            view->length = end - view->offset;
            if (view->offset < end)
                return true;
        }
    }
    return false;
}

// NOLINTBEGIN(bugprone-macro-parentheses)
#define EACH_VIEW(name, sharing, source, from, to)                                                 \
    for (struct view name = {0}; next_view(sharing, source, from, to, &name);)
// NOLINTEND(bugprone-macro-parentheses)

void sharing_reset(struct sharing *sharing)
{
    VECTOR_EACH(source, &sharing->sources) {
        object_free(&(*source)->bytes);
        object_free(&(*source)->unsaved);
        free(*source);
    }
    VECTOR_EACH(mapping, &sharing->mappings)
        free(*mapping);
    sharing->sources.count = sharing->mappings.count = 0;
    sharing->spaces.count = sharing->echoes.count = sharing->pages_mapped = 0;
    for (unsigned i = 0; i < FILE_NAMES; i++)
        sharing->files[i] = NULL;
    for (unsigned i = 0; i < SEGMENT_NAMES; i++)
        sharing->segments[i] = NULL;
}

void sharing_free(struct sharing *sharing)
{
    sharing_reset(sharing);
    VECTOR_FREE(&sharing->spaces);
    VECTOR_FREE(&sharing->sources);
    VECTOR_FREE(&sharing->mappings);
    VECTOR_FREE(&sharing->echoes);
}

struct source *sharing_add_zeroes(struct sharing *sharing, const char *name,
                                  enum coherence coherence)
{
    struct source *source = *VECTOR_PUSH(&sharing->sources) = memory_zeroed(1, sizeof *source);
    source->bytes.store = source->unsaved.store = sharing->store;
    source->name = name;
    source->coherence = coherence;
    return source;
}

struct source *sharing_file(struct sharing *sharing, unsigned file, enum coherence coherence)
{
    if (sharing->files[file])
        return sharing->files[file];
    struct source *source = sharing->files[file] =
        sharing_add_zeroes(sharing, operand_types[OPERAND_FILE].words[file], coherence);
    uint8_t period[UINT8_MAX]; // after which the bytes repeat
    source->is_file = true;
    source->size = source->largest_size = file_first_size(file);
    source->last_unmapping = OP_MUNMAP;
    for (size_t offset = 0; offset < sizeof period; offset++)
        period[offset] = file_first_byte(file, offset);
    for (uint64_t offset = 0; offset < source->size; offset += sizeof period)
        object_write(&source->bytes, offset, period, MINIMUM(sizeof period, source->size - offset));
    return source;
}

static void list_space(struct sharing *sharing, struct space *space)
{
    for (size_t i = 0; i < sharing->spaces.count; i++)
        if (sharing->spaces.items[i] == space)
            return;
    *VECTOR_PUSH(&sharing->spaces) = space;
}

void sharing_forget_space(struct sharing *sharing, const struct space *space)
{
    for (size_t i = sharing->spaces.count; i-- > 0;)
        if (sharing->spaces.items[i] == space)
            sharing->spaces.items[i] = sharing->spaces.items[--sharing->spaces.count];
}

static const struct mapping *keep(struct sharing *sharing, struct mapping mapping)
{
    struct mapping *kept = *VECTOR_PUSH(&sharing->mappings) = memory_resize(NULL, 1, sizeof *kept);
    *kept = mapping;
    return kept;
}

// A mapping that gets frames of its own may fill them from a file that is behind. If it is shared,
// it may later write those old bytes back.
static void miss_unsaved_stores(struct space *space, const struct region *region)
{
    const struct mapping *mapping = region->mapping;
    struct source *source = mapping->source;
    uint64_t from = mapping_offset(mapping, region->start),
             to = mapping_offset(mapping, region->end);
    if (mapping->is_shared && source->coherence != COHERENCE_NONE)
        return;
    for (size_t i = object_index_from(&source->unsaved, from);
         i < source->unsaved.pages.count && source->unsaved.pages.items[i].offset < to; i++) {
        const struct object_entry *entry = &source->unsaved.pages.items[i];
        object_blur_lines(&space->own, region->start + (entry->offset - from), entry->page->unsure);
        if (mapping->is_shared)
            object_blur_lines(&source->bytes, entry->offset, entry->page->unsure);
    }
}

void sharing_map(struct sharing *sharing, struct space *space, struct region region,
                 const struct mapping *mapping)
{
    struct source *source = mapping->source;
    uint64_t from = mapping_offset(mapping, region.start), to = mapping_offset(mapping, region.end);
    region.mapping = keep(sharing, *mapping);
    sharing->pages_mapped += (region.end - region.start) >> FRAME_SHIFT;
    list_space(sharing, space);
    space_remove(space, region.start, region.end);
    space_add(space, region);
    if (source) {
        object_copy(&space->own, region.start, &source->bytes, from, to);
        miss_unsaved_stores(space, &region);
    }
    if (source && mapping->is_shared && source->coherence == COHERENCE_NONE)
        source->largest_size = MAXIMUM(source->largest_size, to);
    if (mapping->sure_end == mapping->end) // the rest of that page may hold anything
        space_write(space, mapping->end, NULL, frame_up(mapping->end) - mapping->end);
}

struct source *sharing_open_up(struct sharing *sharing, struct space *space, uint64_t from,
                               uint64_t to)
{
    struct source *source = sharing_add_zeroes(sharing, "lent memory", COHERENCE_FULL);
    struct mapping mapping = {source,           .start = from,      .end = to,
                              .sure_end = to,   .made_by = OP_SBRK, .is_shared = true,
                              .may_write = true};
    object_copy(&source->bytes, 0, &space->own, from, to);
    while (from < to) {
        struct region region = *space_region(space, from);
        region.start = from;
        from = region.end = MINIMUM(region.end, to);
        sharing_map(sharing, space, region, &mapping);
    }
    return source;
}

static void loosen(struct sharing *sharing, struct region *region)
{
    struct mapping mapping = *region->mapping;
    mapping.is_loose = true;
    // What the child's parent had on the heap, the child has in any case.
    mapping.sure_end = mapping.made_by == OP_SBRK ? mapping.sure_end : mapping.start;
    region->mapping = keep(sharing, mapping);
}

void sharing_inherit(struct sharing *sharing, struct space *child, bool keeps_segments)
{
    VECTOR_EACH(region, &child->regions) {
        const struct mapping *mapping = region->mapping;
        if (!mapping)
            continue;
        list_space(sharing, child);
        if (mapping->made_by != OP_MMAP && !(keeps_segments && mapping->made_by == OP_SHMAT))
            loosen(sharing, region);
        else if (mapping->is_shared)
            miss_unsaved_stores(child, region);
    }
}

// Gives the source and its mappings some bytes. `origin` is the mapping that has them already, or
// NULL for a write to the file.
static void spread(struct sharing *sharing, struct source *source, const struct view *origin,
                   uint64_t offset, const uint8_t *bytes, size_t length)
{
    bool agree = source->coherence >= (origin ? COHERENCE_MAPPINGS : COHERENCE_FULL);
    bool may_be_undone = false;
    EACH_VIEW(view, sharing, source, offset, offset + length) {
        if (origin && view.space == origin->space &&
            view.address - view.offset == origin->address - origin->offset)
            continue;
        bool sees = bytes && agree && view.mapping->is_shared && !view.mapping->is_loose;
        object_write(&view.space->own, view.address, sees ? bytes + (view.offset - offset) : NULL,
                     view.length);
        *VECTOR_PUSH(&sharing->echoes) =
            (struct echo){view.space, view.address, view.address + view.length};
        may_be_undone |= !agree && view.mapping->is_shared;
    }
    object_write(&source->bytes, offset, may_be_undone ? NULL : bytes, length);
}

static void store_in_mapping(struct sharing *sharing, struct view view, const uint8_t *bytes)
{
    struct source *source = view.mapping->source;
    uint64_t sure_end = view.mapping->is_loose ? 0 : view.mapping->sure_end;
    uint64_t sure =
        bytes && view.address < sure_end ? MINIMUM(view.length, sure_end - view.address) : 0;
    if (source->is_file && source->coherence != COHERENCE_FULL) // the rest may go with the frame
        sure = MINIMUM(sure, source->size - MINIMUM(source->size, view.offset));
    spread(sharing, source, &view, view.offset, bytes, sure);
    spread(sharing, source, &view, view.offset + sure, NULL, view.length - sure);
    // Even a coherent file does not get what is stored past its end.
    uint64_t saved_end = source->coherence != COHERENCE_FULL ? 0
                         : source->is_file                   ? source->size
                                                             : UINT64_MAX;
    uint64_t start = MAXIMUM(view.offset, saved_end), end = view.offset + view.length;
    if (start < end)
        object_write(&source->unsaved, start, NULL, end - start);
}

void sharing_store(struct sharing *sharing, struct space *space, uint64_t address,
                   const void *bytes, size_t length)
{
    if (sharing->spaces.count == 0) {
        space_write(space, address, bytes, length);
        return;
    }
    // Region by region, as two of them may show the same bytes.
    EACH_REGION(region, space, address, address + length) {
        uint64_t start = MAXIMUM(address, region->start);
        uint64_t size = MINIMUM(address + length, region->end) - start;
        const uint8_t *part = bytes ? (const uint8_t *)bytes + (start - address) : NULL;
        const struct mapping *mapping = region->mapping;
        space_write(space, start, part, size);
        if (mapping && mapping->is_shared)
            store_in_mapping(sharing,
                             (struct view){.space = space,
                                           .mapping = mapping,
                                           .address = start,
                                           .offset = mapping_offset(mapping, start),
                                           .length = size},
                             part);
    }
}

void sharing_write(struct sharing *sharing, struct source *file, uint64_t offset, const void *bytes,
                   size_t length)
{
    spread(sharing, file, NULL, offset, bytes, length);
    file->size = MAXIMUM(file->size, offset + length);
    file->largest_size = MAXIMUM(file->largest_size, file->size);
}

static bool has_shared_mapping(const struct sharing *sharing, const struct source *source)
{
    EACH_VIEW(view, sharing, source, 0, UINT64_MAX)
        if (view.mapping->is_shared)
            return true;
    return false;
}

// What was stored past the end may be kept, written to the file or forgotten.
static void settle_file(struct source *file)
{
    VECTOR_EACH(entry, &file->unsaved.pages) {
        uint64_t in_file = file->size - MINIMUM(file->size, entry->offset);
        if (in_file < FRAME_SIZE)
            object_blur_lines(&file->bytes, entry->offset,
                              entry->page->unsure & UINT64_MAX << in_file / MODEL_LINE);
    }
    object_erase(&file->unsaved, 0, UINT64_MAX);
}

void sharing_settle(struct sharing *sharing, enum operation operation)
{
    for (unsigned i = 0; i < FILE_NAMES && sharing->sources.count; i++) {
        struct source *file = sharing->files[i];
        if (file && file->unsaved.pages.count && !has_shared_mapping(sharing, file)) {
            settle_file(file);
            file->last_unmapping = operation;
        }
    }
}

unsigned sharing_count(const struct sharing *sharing, const struct source *source)
{
    unsigned count = 0;
    EACH_VIEW(view, sharing, source, 0, UINT64_MAX)
        count++;
    return count;
}

// The lines of its source that a region shows within the range.
static struct echo lines_shown(const struct region *region, struct echo range)
{
    uint64_t from = mapping_offset(region->mapping, MAXIMUM(range.from, region->start));
    uint64_t to = mapping_offset(region->mapping, MINIMUM(range.to, region->end));
    return (struct echo){.from = from / MODEL_LINE, .to = (to - 1) / MODEL_LINE + 1};
}

bool sharing_meet(struct echo first, struct echo second)
{
    EACH_REGION(one, first.space, first.from, first.to) {
        EACH_REGION(other, second.space, second.from, second.to) {
            if (!one->mapping || !other->mapping || !one->mapping->source ||
                one->mapping->source != other->mapping->source)
                continue;
            struct echo a = lines_shown(one, first), b = lines_shown(other, second);
            if (a.from < b.to && b.from < a.to)
                return true;
        }
    }
    return false;
}
