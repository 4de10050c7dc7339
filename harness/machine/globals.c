#include "machine/globals.h"

#include "machine/ram_internal.h"
#include "machine/watcher.h"

#include <string.h>

struct area areas[AREA_COUNT];

struct tried_line {
    struct area *area;
    size_t line;
    uint8_t mark, bytes[LINE_SIZE];
};

static VECTOR(struct tried_line) tried;

// AddressSanitizer keeps gaps between variables that only a copy such as this may cross.
__attribute__((no_sanitize("address"), no_builtin)) static void
copy_unwatched(uint8_t *to, const uint8_t *from, size_t length)
{
    for (size_t i = 0; i < length; i++)
        to[i] = from[i];
}

static void copy(uint8_t *to, const uint8_t *from, size_t length)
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

void globals_open(unsigned index, void *bytes, size_t size)
{
    struct area *area = &areas[index];
    *area = (struct area){
        .bytes = bytes,
        .size = size,
        .as_loaded = memory_zeroed(size, 1),
        .at_snapshot = memory_zeroed(size, 1),
        .marks = memory_zeroed(size / LINE_SIZE + 1, 1),
    };
    copy(area->as_loaded, bytes, size);
    shadow_trap_range(bytes, size, false);
}

void globals_close(void)
{
    for (struct area *area = areas; area < areas + AREA_COUNT; area++) {
        shadow_trap_range(area->bytes, area->size, false);
        free(area->as_loaded);
        free(area->at_snapshot);
        free(area->marks);
        VECTOR_FREE(&area->touched);
        *area = (struct area){0};
    }
}

static void forget_writes(struct area *area)
{
    VECTOR_EACH(line, &area->touched)
        area->marks[*line] = EPOCH_BOOT;
    area->touched.count = 0;
}

void globals_reset(void)
{
    for (struct area *area = areas; area < areas + AREA_COUNT; area++) {
        forget_writes(area);
        copy(area->bytes, area->as_loaded, area->size);
    }
}

void globals_save_line(struct area *area, size_t line)
{
    if (ram.epoch == EPOCH_TRIAL) {
        struct tried_line *saved = VECTOR_PUSH(&tried);
        *saved = (struct tried_line){.area = area, .line = line, .mark = area->marks[line]};
        copy(saved->bytes, area->bytes + line * LINE_SIZE, line_length(area, line));
    } else {
        *VECTOR_PUSH(&area->touched) = line;
    }
    area->marks[line] = ram.epoch;
}

void globals_snapshot(void)
{
    for (struct area *area = areas; area < areas + AREA_COUNT; area++)
        copy(area->at_snapshot, area->bytes, area->size);
}

void globals_restore(void)
{
    for (struct area *area = areas; area < areas + AREA_COUNT; area++) {
        VECTOR_EACH(line, &area->touched)
            copy(area->bytes + *line * LINE_SIZE, area->at_snapshot + *line * LINE_SIZE,
                 line_length(area, *line));
        forget_writes(area);
    }
}

void globals_undo(void)
{
    VECTOR_EACH(saved, &tried) {
        copy(saved->area->bytes + saved->line * LINE_SIZE, saved->bytes,
             line_length(saved->area, saved->line));
        saved->area->marks[saved->line] = saved->mark;
    }
    tried.count = 0;
}
