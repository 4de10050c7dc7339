#include "backends/image/ways.h"

#include "backends/image/image.h"

enum {
    KIND_COUNT = 3
};

void ways_note(void *context, uint64_t physical, uint64_t left, uint64_t right)
{
    struct ways *ways = context;
    if (!ways || physical - ways->start >= ways->size)
        return;
    uint32_t index = (physical - ways->start) / 2;
    if (!ways->outcomes[index])
        *VECTOR_PUSH(&ways->touched) = index;
    ways->outcomes[index] |= 1 << ((left >= right) + (left > right));
}

void ways_visit(struct backend *backend, void (*visit)(void *context, site_t site, unsigned kind),
                void *context)
{
    struct image *image = image_of(backend);
    struct ways *ways = &image->board.ways;
    struct kernel_span code = image->kernel_file.code;
    uint64_t start = kernel_file_physical(&image->kernel_file, code.start);
    if (!ways->outcomes || ways->start != start || ways->size != code.end - code.start) {
        ways_free(ways);
        *ways = (struct ways){memory_zeroed((code.end - code.start) / 2 + 1, 1), start,
                              .size = code.end - code.start};
    }
    board_cover(&image->board, false);
    VECTOR_EACH(index, &ways->touched) {
        for (unsigned kind = 0; kind < KIND_COUNT; kind++)
            if (ways->outcomes[*index] >> kind & 1)
                visit(context, 2 * *index + 1, kind);
        ways->outcomes[*index] = 0;
    }
    ways->touched.count = 0;
}

void ways_free(struct ways *ways)
{
    free(ways->outcomes);
    VECTOR_FREE(&ways->touched);
    *ways = (struct ways){0};
}
