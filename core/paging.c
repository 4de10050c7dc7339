#include "paging.h"

#define BIT(number) (UINT64_C(1) << (number))

struct paging paging;

void paging_select(enum paging_scheme scheme)
{
    static const struct paging schemes[] = {
        [SV32] = {2, 10, 4, 34, 22, 9, BIT(31), BIT(31), BIT(32)},
        [SV39] = {3, 9, 8, 56, 44, 16, 8 * BIT(60), BIT(38), BIT(38)},
        [SV48] = {4, 9, 8, 56, 44, 16, 9 * BIT(60), BIT(47), BIT(47)},
        [SV57] = {5, 9, 8, 56, 44, 16, 10 * BIT(60), BIT(56), BIT(56)},
    };
    paging = schemes[scheme];
}
