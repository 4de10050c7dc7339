#include "cli/fields.h"

enum {
    SOFTWARE_SHIFT = 8
};

void fields_describe_entry(uint64_t entry, struct text *out)
{
    char letters[8];
    entry_letters(entry, letters);
    if (!(entry & ENTRY_V))
        text_add(out, entry ? "not valid; its other bits belong to software" : "not valid");
    else if (entry_is_pointer(entry))
        text_printf(out, "pointer to 0x%lx%s", entry_physical(entry),
                    entry & ENTRY_G ? ", global" : "");
    else
        text_printf(out, "leaf for 0x%lx, %s", entry_physical(entry), letters);
    if (entry & ENTRY_V && entry >> SOFTWARE_SHIFT & 3)
        text_printf(out, ", software bits %lu%lu", entry >> (SOFTWARE_SHIFT + 1) & 1,
                    entry >> SOFTWARE_SHIFT & 1);
}

void fields_describe_walk(const struct geometry *geometry, const struct translation *translation,
                          struct text *out)
{
    for (unsigned i = 0; i < translation->depth; i++) {
        uint64_t place = translation->path[i].address, entry = translation->path[i].entry;
        text_printf(out, "level %u: table 0x%lx, entry %lu is 0x%lx: ", geometry->levels - 1 - i,
                    frame_down(place), frame_offset(place) / geometry->entry_bytes, entry);
        fields_describe_entry(entry, out);
        text_add(out, "\n");
    }
    if (translation->fault == MMU_OK)
        text_printf(out, "it leads to 0x%lx\n", translation->physical);
    else
        text_printf(out, "it faults: %s\n", mmu_reason(translation->fault));
}
