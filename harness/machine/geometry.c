#include "machine/geometry.h"

const struct geometry *geometry_of(enum paging_mode mode)
{
    static const struct geometry modes[MODE_COUNT] = {
        [MODE_SV32] = {MODE_SV32, 2, 10, 4, 32, 34, 1, 31, 22, 9},
        [MODE_SV39] = {MODE_SV39, 3, 9, 8, 39, 56, 8, 60, 44, 16},
        [MODE_SV48] = {MODE_SV48, 4, 9, 8, 48, 56, 9, 60, 44, 16},
        [MODE_SV57] = {MODE_SV57, 5, 9, 8, 57, 56, 10, 60, 44, 16},
    };
    return &modes[mode == MODE_UNSET ? MODE_SV39 : mode];
}

void entry_letters(uint64_t entry, char letters[8])
{
    for (unsigned i = 0; i < 7; i++)
        letters[i] = entry & ENTRY_R << i ? "rwxugad"[i] : '-';
    letters[7] = '\0';
}
