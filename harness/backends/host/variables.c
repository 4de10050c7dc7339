#include "backends/host/variables.h"

#include "backends/host/shadow.h"
#include "backends/host/watcher.h"

#include <string.h>

struct tried_line {
    struct area *area;
    size_t line;
    uint8_t mark, bytes[LINE_SIZE];
};

// AddressSanitizer keeps gaps between variables that only a copy such as this may cross.
__attribute__((no_sanitize("address"), no_builtin)) static void
copy_unwatched(uint8_t *to, const uint8_t *from, size_t length)
{
    for (size_t i = 0; i < length; i++)
        to[i] = from[i];
}

void variables_copy(uint8_t *to, const uint8_t *from, size_t length)
{
    if (WATCHER_IS_ASAN)
        copy_unwatched(to, from, length);
    else if (length == LINE_SIZE)
        memcpy(to, from, LINE_SIZE);
    else if (length)
        memcpy(to, from, length);
}

static size_t line_length(const struct area *area, size_t line)
{
    return MINIMUM(LINE_SIZE, area->size - line * LINE_SIZE);
}

void variables_open(struct area *area, void *bytes, size_t size)
{
    *area = (struct area){
        .bytes = bytes,
        .size = size,
        .as_loaded = memory_zeroed(size, 1),
        .at_snapshot = memory_zeroed(size, 1),
        .marks = memory_zeroed(size / LINE_SIZE + 1, 1),
    };
    variables_copy(area->as_loaded, bytes, size);
    shadow_trap_range(bytes, size, false);
}

void variables_close(struct variables *variables)
{
    for (struct area *area = variables->areas; area < variables->areas + AREA_COUNT; area++) {
        shadow_trap_range(area->bytes, area->size, false);
        free(area->as_loaded);
        free(area->at_snapshot);
        free(area->marks);
        VECTOR_FREE(&area->touched);
        *area = (struct area){0};
    }
    VECTOR_FREE(&variables->tried);
}

static void forget_writes(struct area *area)
{
    VECTOR_EACH(line, &area->touched)
        area->marks[*line] = EPOCH_BOOT;
    area->touched.count = 0;
}

void variables_reset(struct variables *variables)
{
    for (struct area *area = variables->areas; area < variables->areas + AREA_COUNT; area++) {
        forget_writes(area);
        variables_copy(area->bytes, area->as_loaded, area->size);
    }
}

void variables_save_line(struct variables *variables, struct area *area, size_t line,
                         enum epoch epoch)
{
    if (epoch == EPOCH_TRIAL) {
        struct tried_line *saved = VECTOR_PUSH(&variables->tried);
        *saved = (struct tried_line){.area = area, .line = line, .mark = area->marks[line]};
        variables_copy(saved->bytes, area->bytes + line * LINE_SIZE, line_length(area, line));
    } else {
        *VECTOR_PUSH(&area->touched) = line;
    }
    area->marks[line] = epoch;
}

void variables_snapshot(struct variables *variables)
{
    for (struct area *area = variables->areas; area < variables->areas + AREA_COUNT; area++)
        variables_copy(area->at_snapshot, area->bytes, area->size);
}

void variables_restore(struct variables *variables)
{
    for (struct area *area = variables->areas; area < variables->areas + AREA_COUNT; area++) {
        VECTOR_EACH(line, &area->touched)
            variables_copy(area->bytes + *line * LINE_SIZE, area->at_snapshot + *line * LINE_SIZE,
                           line_length(area, *line));
        forget_writes(area);
    }
}

void variables_undo(struct variables *variables)
{
    VECTOR_EACH(saved, &variables->tried) {
        variables_copy(saved->area->bytes + saved->line * LINE_SIZE, saved->bytes,
                       line_length(saved->area, saved->line));
        saved->area->marks[saved->line] = saved->mark;
    }
    variables->tried.count = 0;
}

void variables_visit(const struct variables *variables,
                     void (*visit)(void *context, const uint8_t *bytes, size_t size), void *context)
{
    for (const struct area *area = variables->areas; area < variables->areas + AREA_COUNT; area++)
        VECTOR_EACH(line, &area->touched)
            visit(context, area->bytes + *line * LINE_SIZE, line_length(area, *line));
}
