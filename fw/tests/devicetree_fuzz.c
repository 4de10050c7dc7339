// Whatever the bytes, the reader stays inside them, and what it accepts keeps its header's
// promises.
#include "common/devicetree.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

static void check_ranges(const struct board_ranges *ranges)
{
    if (ranges->count > BOARD_RANGE_LIMIT)
        abort();
    for (unsigned i = 0; i < ranges->count; i++)
        if (ranges->items[i].start + ranges->items[i].size <= ranges->items[i].start)
            abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    struct board board;
    if (devicetree_read(bytes, size, &board))
        return 0;
    check_ranges(&board.ram);
    check_ranges(&board.reserved);
    if (!board.ram.count || !board.hart_count || board.hart_count > BOARD_HART_LIMIT ||
        !memchr(board.arguments, '\0', sizeof board.arguments))
        abort();
    return 0;
}
